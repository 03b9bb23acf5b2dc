"""Maintenance policies and test plans."""

import jax
import jax.numpy as jnp
from accelerators.inputs import (
    with_gradients,
)

from jaxrel import (
    Exponential,
    Weibull,
    planning,
    regression,
)
from jaxrel.planning._accelerated._plan import layout_of
from jaxrel.planning._accelerated._search import _descend


def stress_search(*, stepped):
    """The descent that `plan_constant_stress` and `plan_step_stress` run from each of their starts."""

    def descend(x):
        with jax.ensure_compile_time_eval():
            model = regression.LifeStress(Exponential(1.0), {"z": "power"}, use={"z": 1.0}, coefficients={"z": 1.0})
            layout = layout_of(model, "d_optimal", None, {"z": (2.0, 4.0)}, 0.0, (1.0, 0.0), False, stepped=stepped)
        return _descend(layout, jnp.full(layout.size, x))

    return descend


def demonstrations(x):
    return (
        planning.demonstration_units(x),
        planning.demonstration_time(Exponential(x), 10),
        planning.demonstrated_reliability(10, confidence=x),
        planning.demonstrated_mtbf(x, failures=1),
        planning.demonstration_time_on_test(x, failures=1),
    )


MEASURES = {
    "control limit": lambda x: planning.control_limit_replacement([x, 1.0], preventive_cost=1, failure_cost=5).cost,
    "shock count": lambda x: planning.shock_replacement([0.2, 0.8], preventive_cost=x, failure_cost=5, damage=0.1).cost,
    "shock life": lambda x: planning.ShockLife([0.2, 0.8], Exponential(x), damage=0.1).logpdf(1.0),
    "age replacement": lambda x: (
        planning.age_replacement(Weibull(2.0, x), preventive_cost=1, failure_cost=5).replace_at
    ),
    "scaled law": lambda x: planning.scaled_to(Weibull(x, 1.0), x).logpdf(1.0),
}

CASES = with_gradients(MEASURES) | {
    "two-point plan": lambda x: planning.two_point_plan(Exponential(3 * x), Exponential(x), 1.0),
    "block replacement": lambda x: (
        planning.block_replacement(Weibull(2.0, x), preventive_cost=1, failure_cost=5).replace_at
    ),
    "periodic replacement": lambda x: (
        planning.periodic_replacement(Weibull(2.0, x), preventive_cost=1, repair_cost=5).replace_at
    ),
    "acceptance plan": lambda x: planning.acceptance_plan(Exponential(x), 1.0).acceptance(Exponential(x)),
    "demonstrations": demonstrations,
    "constant-stress search": stress_search(stepped=False),
    "step-stress search": stress_search(stepped=True),
}
