"""The `replacement` kind: the maintenance policy of a `system` config, for one law and with flat keys."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from jaxrel.app._config._schema import Config, Probability, Whole
from jaxrel.app._errors import InputError
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._system import _compute as system
from jaxrel.app._kinds._system._diagram_schema import Maintenance, PolicyKeys
from jaxrel.app._kinds._system._schema import LEAST_DRAWS, RecordedLaw, SystemConfig, SystemPosterior
from jaxrel.app._output._output import Findings, Progress
from jaxrel.app._states._section import Unit
from jaxrel.numerics.internal import Divide, in_turn

_NAME = "unit"


class ReplacementConfig(PolicyKeys, Config):
    """A law of life, and the costs of a policy of planned replacement."""

    law: RecordedLaw
    """The law of the unit's life, with its records or its `params`."""
    unit: Unit | None = None
    """The unit of time, such as hours. It labels the results, and converts nothing."""
    level: Probability = 0.95
    """The level of the two-sided intervals, for a law that is fitted."""
    bootstrap: Annotated[Whole, Field(ge=0, le=10**6)] = 1000
    """The number of refits, at least 100, or 0 for the delta method alone. Each finds its own best age."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.law.dist.is_fixed_time():
            raise ValueError("law: expected a law with a density, got a fixed time")
        if self.law.priors:
            raise ValueError("law.priors: expected none; for a posterior, use `kind: system` with `maintenance`")
        if 0 < self.bootstrap < LEAST_DRAWS:
            raise ValueError(f"bootstrap: expected 0, or at least {LEAST_DRAWS}, got {self.bootstrap}")
        return self

    def as_system(self) -> SystemConfig:
        policy = Maintenance.model_construct(**{key: getattr(self, key) for key in PolicyKeys.model_fields})
        shared = {key: getattr(self, key) for key in (*Config.model_fields, "unit", "level", "bootstrap")}
        posterior = SystemPosterior(draws=0)
        return SystemConfig.model_construct(laws={_NAME: self.law}, maintenance=policy, posterior=posterior, **shared)


def run(config: ReplacementConfig, progress: Progress, divide: Divide = in_turn) -> Findings:
    """Fit the law if it has records, and find the best time to replace."""
    try:
        return system.run(config.as_system(), progress, divide)
    except InputError as error:
        raise InputError(str(error).replace(f"laws.{_NAME}:", "law:").replace(f"of {_NAME},", "of the law,")) from None


KIND = Kind(ReplacementConfig, run, divisible=lambda config: bool(config.bootstrap and config.law.free()))
