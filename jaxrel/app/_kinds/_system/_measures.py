"""The measures that a `system` config asks for, as one function of its laws."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import planning
from jaxrel.app._kinds._sharing import Lifted, Steps, first_made, lifted
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._states._build import Model, build
from jaxrel.app._states._measures import measure_names, measures
from jaxrel.distributions import Distribution
from jaxrel.markov.internal import check_clock
from jaxrel.numerics import integrate
from jaxrel.systems import RepairableSystem, Structure, System
from jaxrel.systems.internal import diagram_of

Laws = Mapping[str, Distribution]
Names = list[tuple[str, float | None]]  # each with its time, if it is a point of a curve

IMPORTANCE = ("barlow_proschan", "birnbaum", "criticality")
LONG_RUN = ("availability", "unavailability", "failure_frequency", "mean_up_time", "mean_down_time")
IF_INDEPENDENT = ".if_independent"
_POLICY = ("replace_at", "cost", "run_to_failure_cost", "saving")
_SEARCHES: dict[str, Callable[..., planning.Policy]] = {
    "age": planning.age_replacement,
    "block": planning.block_replacement,
    "periodic": planning.periodic_replacement,
}
# The range of every kind of measure, which sets the scale of its delta interval.
_RANGES = {
    (0.0, 1.0): """
        availability unavailability point_availability point_unavailability interval_availability reliability
        interval_unavailability unreliability busy_fraction saving barlow_proschan birnbaum criticality
    """,
    (0.0, np.inf): """
        mttf B10 mean_up_time mean_down_time failure_frequency visit_frequency expected_failures replace_at cost
        run_to_failure_cost
    """,
    (-np.inf, np.inf): """
        reward point_reward accumulated_reward discounted_reward profit point_profit accumulated_profit
        discounted_profit
    """,
}


def ranges_of(names: Names) -> list[tuple[float, float]]:
    """The range of each measure."""
    declared = {kind: ends for ends, kinds in _RANGES.items() for kind in kinds.split()}
    return [declared[name.partition(".")[0]] for name, _ in names]


@dataclasses.dataclass(frozen=True, eq=False)
class Measures:
    """A config, the structure of its diagram if it has one, and the name of each element of `at`."""

    config: SystemConfig
    structure: Structure | None
    names: Names

    @classmethod
    def of(cls, config: SystemConfig) -> Self:
        numbers, curves = measure_names(config) if config.is_state_model() else _design_names(config)
        names = [*((name, None) for name in numbers), *((name, time) for name in curves for time in config.times)]
        idle = [name for name in config.laws if name not in config.laws_used() and name not in config.fitted()]
        if idle and not config.is_state_model():
            warnings.warn(f"laws that nothing uses: {', '.join(idle)}", stacklevel=2)
        if config.diagram is None:
            return cls(config, None, names)
        try:
            structure = config.diagram.build()
            diagram_of(structure)  # one that is too large is refused before any fit
        except ValueError as error:
            raise ValueError(f"diagram: {error}") from None
        return cls(config, structure, names)

    def ranges(self) -> list[tuple[float, float]]:
        """The range of each element."""
        return ranges_of(self.names)

    def check(self, laws: Laws) -> Model | None:
        """Refuse laws that the model cannot take. Give the state model, if there is one."""
        if self.config.is_state_model():
            return build(self.config, self.config.resolve({}, np), laws, np)
        for name in self.config.laws_used():
            check_clock(f"laws.{name}: the {'time' if self.config.repairs else 'life'}", laws[name])
        return None

    def given(self, known: Laws) -> "GivenLaws":
        """`at` as a function of the other laws, which the runs of a grid can share."""
        config = self.config
        families = {name: law.model_construct(dist=law.dist) for name, law in config.laws.items()}
        unread = dict.fromkeys(("title", "seed", "level", "bootstrap", "posterior", "shared"))
        program = lifted(config, _is_cost, laws=families, **unread)
        # The names and the structure follow from the config, so those of any run that shares it will do.
        bare = dataclasses.replace(self, config=program.form.config)
        return GivenLaws(program, dict(known), first_made(bare.config, bare))

    def at(self, laws: Laws) -> tuple[jax.Array, planning.Policy | None]:
        """The measures as a vector, and the best policy."""
        wanted = list(dict(self.names))
        if self.config.is_state_model():
            found, policy = measures(self.config, self.config.resolve({}, jnp), laws, names=wanted), None
        elif self.config.repairs:
            found, policy = self._long_run(laws), None
        else:
            found, policy = self._of_design(laws)
        return jnp.hstack([found[name] for name in wanted]), policy

    def repairable(self, laws: Laws) -> RepairableSystem:
        """The diagram with the lives and the repairs of its blocks."""
        config = self.config
        assert self.structure is not None
        lives, repairs = (
            {b: laws[law] for b, law in own.items()} for own in (config.block_laws(), config.block_repairs())
        )
        return RepairableSystem(self.structure, lives, repairs).with_grid(**dict(config.grid))

    def _long_run(self, laws: Laws) -> dict[str, jax.Array]:
        system = self.repairable(laws)
        if self.config.dependences():
            return {name + IF_INDEPENDENT: getattr(system, name)() for name in LONG_RUN}
        found = {f"{kind}.{b}": value for kind in IMPORTANCE for b, value in getattr(system, kind)().items()}
        return found | {name: getattr(system, name)() for name in LONG_RUN}

    def _of_design(self, laws: Laws) -> tuple[dict[str, jax.Array], planning.Policy | None]:
        config, times = self.config, jnp.asarray(self.config.times, float)
        blocks = {block: laws[law] for block, law in config.block_laws().items()}
        system, own = System(self.structure, blocks) if self.structure else None, laws.get(config.maintained() or "")
        life = own if system is None else system
        assert life is not None
        b10 = life.ppf(0.1)
        # With B10 for a scale, the mean needs no search of its own, which would be compiled and run for each draw.
        found = {"mttf": life.mean() if system is None else integrate(life.sf, 0.0, jnp.inf, scale=b10), "B10": b10}
        if config.times:
            found |= {"reliability": life.sf(times), "unreliability": life.cdf(times)}
        if system is not None and config.importance:
            curves = [system.birnbaum(times), system.criticality(times)] if config.times else []
            for kind, by_block in zip(IMPORTANCE, [system.barlow_proschan(), *curves], strict=False):
                found |= {f"{kind}.{block}": value for block, value in by_block.items()}
        if (plan := config.maintenance) is None:
            return found, None
        costs = {key: value for key, value in plan if key not in ("policy", "law") and value is not None}
        policy = _SEARCHES[plan.policy](life if own is None else own, **costs)
        return found | {name: getattr(policy, name) for name in _POLICY}, policy

    def without_slope(self, policy: planning.Policy | None) -> list[str]:
        """The measures that are flat around the estimate, where the delta method would claim certainty."""
        if policy is None or self.config.maintenance is None:
            return []
        if policy.run_to_failure:
            return ["replace_at", "saving"]
        return ["replace_at"] * (self.config.maintenance.period is not None)


class GivenLaws(eqx.Module):
    """The measures as a function of the fitted laws. Its leaves are the known laws and the numbers of a grid."""

    program: Lifted[SystemConfig]
    known: Laws
    measures: Measures = eqx.field(static=True)

    def __call__(self, laws: Laws) -> tuple[jax.Array, planning.Policy | None]:
        return dataclasses.replace(self.measures, config=self.program.config()).at({**self.known, **laws})


def _is_cost(steps: Steps) -> bool:
    return steps[0] == "maintenance"


def _design_names(config: SystemConfig) -> tuple[list[str], list[str]]:
    """The measures of a diagram or a policy that are numbers, and those that are curves."""
    blocks = config.block_laws() if config.importance else {}
    ranks = [[f"{kind}.{block}" for block in blocks] for kind in IMPORTANCE]
    if config.repairs and config.dependences():
        return [name + IF_INDEPENDENT for name in LONG_RUN], []
    if config.repairs:  # its curves are found apart, since they cost too much to find for every draw
        return [*LONG_RUN, *ranks[0], *ranks[1], *ranks[2]], []
    numbers = ["mttf", "B10", *(_POLICY if config.maintenance else ()), *ranks[0]]
    return numbers, ["reliability", "unreliability", *ranks[1], *ranks[2]]
