"""What a `system` run reports of a block diagram and of a maintenance policy."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import planning
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._output._output import Table, display
from jaxrel.distributions import Distribution
from jaxrel.markov.internal import check_clock
from jaxrel.numerics import integrate
from jaxrel.systems import Structure, System

IMPORTANCE = ("barlow_proschan", "birnbaum", "criticality")
POLICY = ("replace_at", "cost", "run_to_failure_cost", "saving")
SHARES = ("saving", *IMPORTANCE)
_WHEN = {
    "age": "at failure or at the age of {}",
    "block": "at failure and every {}",
    "periodic": "every {}, with minimal repairs between",
}


@dataclasses.dataclass(frozen=True)
class Design:
    """A config that has no state model, and the structure of its diagram if it has one."""

    config: SystemConfig
    structure: Structure | None

    @classmethod
    def of(cls, config: SystemConfig) -> Self:
        if idle := [name for name in config.laws if name not in config.laws_used() and name not in config.fitted()]:
            warnings.warn(f"laws that nothing uses: {', '.join(idle)}", stacklevel=2)
        if config.diagram is None:
            return cls(config, None)
        try:
            structure = config.diagram.build()
            _ = structure._diagram  # one that is too large is refused before any fit
        except ValueError as error:
            raise ValueError(f"diagram: {error}") from None
        return cls(config, structure)

    def check(self, laws: Mapping[str, Distribution]) -> None:
        """Refuse a law that is no lifetime."""
        for name in self.config.laws_used():
            check_clock(f"laws.{name}: the life", laws[name])

    def describe(self) -> list[str]:
        """Sentences on what was read."""
        if self.config.diagram is None:
            return []
        mentions, count = [name for _, name in self.config.diagram.mentions()], len(self.config.block_laws())
        notes = [f"{count} block{'s' * (count > 1)}, independent, new at time 0 and not repaired."]
        if shared := [name for name in self.config.block_laws() if mentions.count(name) > 1]:
            notes.append(f"Named more than once, and each one unit: {', '.join(shared)}.")
        return notes

    def names(self) -> tuple[list[str], list[str]]:
        """The measures that are numbers, and those that are curves."""
        blocks = self.config.block_laws() if self.config.importance else {}
        ranks = [[f"{kind}.{block}" for block in blocks] for kind in IMPORTANCE]
        numbers = ["mttf", "B10", *(POLICY if self.config.maintenance else ()), *ranks[0]]
        return numbers, ["reliability", "unreliability", *ranks[1], *ranks[2]]

    def measures(self, laws: Mapping[str, Distribution]) -> tuple[dict[str, jax.Array], planning.Policy | None]:
        """The measures by name, and the best policy."""
        config, times = self.config, jnp.asarray(self.config.times, float)
        own = None if (name := config.maintained()) is None else laws[name]
        life: Any = own
        if self.structure:
            life = System(self.structure, {block: laws[law] for block, law in config.block_laws().items()})
        b10 = life.ppf(0.1)
        # With B10 for a scale, the mean needs no search of its own, which would be compiled and run for each draw.
        found = {"mttf": integrate(life.sf, 0.0, jnp.inf, scale=b10) if self.structure else life.mean(), "B10": b10}
        if config.times:
            found |= {"reliability": life.sf(times), "unreliability": life.cdf(times)}
        if self.structure and config.importance:
            ranks = [life.barlow_proschan(), *([life.birnbaum(times), life.criticality(times)] if config.times else [])]
            for kind, by_block in zip(IMPORTANCE, ranks, strict=False):
                found |= {f"{kind}.{block}": value for block, value in by_block.items()}
        if policy := self._policy(life if own is None else own):
            found |= {name: getattr(policy, name) for name in POLICY}
        return found, policy

    def _policy(self, life: Distribution) -> planning.Policy | None:
        if (plan := self.config.maintenance) is None:
            return None
        search = getattr(planning, f"{plan.policy}_replacement")
        return search(life, **plan.model_dump(exclude={"policy", "law"}, exclude_none=True))

    def without_slope(self, policy: planning.Policy | None) -> list[str]:
        """The measures that are flat around the estimate, where the delta method would claim certainty."""
        if policy is None or self.config.maintenance is None:
            return []
        if policy.run_to_failure:
            return ["replace_at", "saving"]
        return ["replace_at"] * (self.config.maintenance.period is not None)

    def verdict(self, policy: planning.Policy | None, chances: Mapping[str, float]) -> list[str]:
        """The policy in words. `chances` has, by method, the share of draws for which running to failure is best."""
        if policy is None or (plan := self.config.maintenance) is None:
            return []
        if policy.status > planning.PolicyStatus.RUN_TO_FAILURE:
            warnings.warn(f"no policy was found: {policy.message}", stacklevel=2)
            return []
        unit = "the whole system" if (law := self.config.maintained()) is None else f"each {law}"
        never = "repairing for ever" if plan.policy == "periodic" else "running to failure"
        cost = f"{display(float(policy.cost))} per unit of time"
        if policy.run_to_failure:
            notes = [f"For {unit}, {never} is best, at {cost}: no planned replacement lowers the cost."]
        else:
            when = _WHEN[plan.policy].format(display(float(policy.replace_at)))
            saved = f"{policy.saving:.1%} less than {never}"
            saved = saved if np.isfinite(policy.run_to_failure_cost) else f"while {never} costs ever more"
            notes = [f"Replace {unit} {when}. That costs {cost}, {saved}."]
        if plan.discount:
            notes.append(
                f"Costs are steady payments of equal present value: divide by {plan.discount:g} for that value."
            )
        if law is not None and self.structure:
            notes.append(f"The policy prices one {law} on its own; the system's measures are without maintenance.")
        if any(chances.values()) or (chances and policy.run_to_failure):
            shares = " and ".join(f"{chance:.1%} of the {method} draws" for method, chance in chances.items())
            notes.append(f"{never.capitalize()} is best in {shares}.")
        if self.config.fitted() and (flat := self.without_slope(policy)):
            notes.append(f"No delta interval for {' or '.join(flat)}, which a small change in the laws does not move.")
        return notes

    def as_read(self) -> dict[str, Table]:
        """The law of each block."""
        if not (laws := self.config.block_laws()):
            return {}
        families = [self.config.laws[law].dist for law in laws.values()]
        return {"blocks_as_read": {"block": list(laws), "law": list(laws.values()), "family": families}}

    def figures(self, values: Mapping[str, Any], policy: planning.Policy | None) -> tuple[dict[str, Any], list[str]]:
        """The diagram, the importance and the cost curve, and why any of them is missing."""
        from jaxrel import plots

        axes, notes = {}, []
        if self.structure:
            try:
                axes["diagram"] = plots.block_diagram(self.structure)
            except ValueError as error:
                notes.append(f"The diagram is not drawn: {error}.")
            shares = {block: values.get(f"barlow_proschan.{block}", np.nan) for block in self.config.block_laws()}
            if np.isfinite(list(shares.values())).all():
                axes["importance"] = plots.importance_plot(
                    shares, label="Chance that its failure ends the system's life"
                )
        if policy is not None and policy.status <= planning.PolicyStatus.RUN_TO_FAILURE:
            axes["cost_curve"] = plots.cost_plot(policy)
        return {name: ax.get_figure(root=True) for name, ax in axes.items()}, notes
