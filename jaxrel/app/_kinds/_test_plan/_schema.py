"""The `test_plan` config: a requirement, what is assumed of the law, and what the test may use."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Config, Number, Positive, Probability, Section, Whole, listed
from jaxrel.app._kinds._laws import Law
from jaxrel.app._states._section import Unit

MOST_PLANS = 12
_REQUIREMENTS = ("reliability", "mean_life", "mtbf")
Count = Annotated[Whole, Field(ge=0, le=10**6)]


class Stress(Section):
    """One stress of an accelerated test at constant levels, with a guess at its effect."""

    relation: Literal["arrhenius_celsius", "arrhenius_kelvin", "power", "linear"]
    """How life depends on the stress, as in `LifeStress`."""
    coefficient: Number
    """The guess at the activation energy in eV, the exponent or the slope."""
    use: Number
    """The stress in service, at which `law` holds."""
    highest: Number
    """The most severe stress that brings no new way to fail."""
    levels: Annotated[Whole, Field(ge=2, le=5)] = 3
    """The number of levels, evenly spaced. Two are best for the estimate, and more can check the relation."""
    middle_share: Probability = 0.2
    """The share of the units for the levels between the outer two, together."""
    b_life: Annotated[Number, Field(gt=0, lt=100)] = 10.0
    """The percentage failed of the life in service that the test should estimate best."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.highest <= self.use:
            raise ValueError(f"highest: expected more than the stress in use, {self.use:g}")
        return self


class PlanConfig(Config):
    """A test that shows one requirement, or an accelerated test that estimates a life."""

    reliability: Probability | None = None
    """The reliability to show over `mission`. For a B10 life, give 0.9 with that life as the mission."""
    mission: Positive | None = None
    """The time that a unit must survive in service. Required with `reliability` and a shape or law."""
    mean_life: Positive | None = None
    """The mean life to show, in place of `reliability`."""
    mtbf: Positive | None = None
    """The MTBF to show at a constant failure rate, in place of `reliability`. Failed units are repaired or replaced."""
    confidence: Probability = 0.9
    """The least chance that a product which only just meets the requirement fails the test."""
    shape: Positive | None = None
    """The assumed shape of a Weibull law. Default: no law is assumed, and each unit runs one mission."""
    law: Law | None = None
    """Any assumed law, in place of `shape`. It is stretched in time to just meet the requirement."""
    units: Annotated[Whole, Field(ge=1, le=10**6)] | None = None
    """The units on test, for which to find the time."""
    time: Positive | None = None
    """The time for which each unit can be tested, for which to find the units. Default: one mission."""
    failures: Annotated[list[Count], Field(min_length=1, max_length=MOST_PLANS), BeforeValidator(listed)] = Field([0])
    """The failures allowed: a number, or a list to get a plan for each."""
    good: Positive | None = None
    """The reliability, mean life or MTBF of a product that ought to pass, whose chance to do so is then given."""
    producer_risk: Probability | None = None
    """The most chance that the `good` product may fail the test. The plan then chooses `failures` too."""
    acceleration: Positive = 1.0
    """The time in service that one unit of time on test is worth."""
    stress: Stress | None = None
    """In place of a requirement: choose the levels of this stress, given `units`, `time` and the `law` in service."""
    unit: Unit | None = None
    """The unit of time, such as hours. It labels the results, and converts nothing."""

    def requirement(self) -> tuple[str, float]:
        """The key that states it, and its value."""
        return next((key, getattr(self, key)) for key in _REQUIREMENTS if getattr(self, key) is not None)

    def assumes_law(self) -> bool:
        return self.shape is not None or self.law is not None

    def _check_stress(self) -> None:
        for key in ("law", "units", "time"):
            if getattr(self, key) is None:
                raise ValueError(f"{key}: missing; expected `law`, `units` and `time` with `stress`")
        for key, field in PlanConfig.model_fields.items():
            used = key in (*Config.model_fields, "law", "units", "time", "stress", "unit")
            if not used and getattr(self, key) != field.default:
                raise ValueError(f"{key}: belongs to a test that shows a requirement, so expected this or `stress`")

    def _check_law(self) -> None:
        if self.shape is not None and self.law is not None:
            raise ValueError("law: expected this or `shape`, not both")
        if self.mtbf is not None and self.assumes_law():
            raise ValueError("mtbf: takes the failure rate as constant; with a shape or a law, expected `mean_life`")
        if self.mission is not None and self.reliability is None:
            raise ValueError("mission: expected only with `reliability`")
        if self.mean_life is not None and not (self.assumes_law() and (self.units or self.time)):
            raise ValueError("mean_life: expected `shape` or `law`, and `units` or `time`; or else use `mtbf`")
        if self.reliability is not None and self.assumes_law() and self.mission is None:
            raise ValueError("mission: missing; expected the time over which the reliability must hold")
        if self.reliability is not None and not self.assumes_law():
            other_time = self.time is not None and self.time * self.acceleration != self.mission
            if self.units or other_time:
                key = "units" if self.units else "time"
                raise ValueError(
                    f"{key}: trading time for units needs `shape` or `law`; else each unit runs one mission"
                )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.stress:
            self._check_stress()
            return self
        if sum(getattr(self, key) is not None for key in _REQUIREMENTS) != 1:
            raise ValueError("expected exactly one of `reliability`, `mean_life`, `mtbf` and `stress`")
        if self.units and self.time:
            raise ValueError("time: expected this or `units`, not both, since the plan finds the other")
        self._check_law()
        key, required = self.requirement()
        if self.good is not None and not required < self.good < (1 if key == "reliability" else float("inf")):
            raise ValueError(f"good: expected a {key} above the required {required:g}, got {self.good:g}")
        if self.producer_risk is not None and (self.good is None or self.failures != [0]):
            raise ValueError("producer_risk: expected `good` with it, and no `failures`, which the plan then chooses")
        if self.units and key != "mtbf" and max(self.failures) >= self.units:
            raise ValueError(f"failures: expected fewer than the {self.units} units, got {max(self.failures)}")
        return self
