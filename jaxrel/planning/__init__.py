"""Plans for life tests."""

from jaxrel.numerics.internal import publish as _publish
from jaxrel.planning._accelerated._plan import StressPlan, plan_constant_stress, plan_step_stress
from jaxrel.planning._accelerated._search import StressPlanStatus
from jaxrel.planning._effort import Effort, expected_effort
from jaxrel.planning._field._forecast import Forecast, forecast_failures
from jaxrel.planning._field._spares import Spares, renewal_function, spares
from jaxrel.planning._field._status import FieldStatus
from jaxrel.planning._maintenance._control_limit import control_limit_replacement
from jaxrel.planning._maintenance._policy import Policy, PolicyStatus
from jaxrel.planning._maintenance._replacement import age_replacement, block_replacement, periodic_replacement
from jaxrel.planning._maintenance._shocks import ShockLife, shock_replacement
from jaxrel.planning._redundancy import Allocation, Stages
from jaxrel.planning._sampling_plans._acceptance import AcceptancePlan, acceptance_plan, scaled_to, two_point_plan
from jaxrel.planning._sampling_plans._demonstration import (
    demonstrated_mtbf,
    demonstrated_reliability,
    demonstration_time,
    demonstration_time_on_test,
    demonstration_units,
)

__all__ = [
    "AcceptancePlan",
    "Allocation",
    "Effort",
    "FieldStatus",
    "Forecast",
    "Policy",
    "PolicyStatus",
    "ShockLife",
    "Spares",
    "Stages",
    "StressPlan",
    "StressPlanStatus",
    "acceptance_plan",
    "age_replacement",
    "block_replacement",
    "control_limit_replacement",
    "demonstrated_mtbf",
    "demonstrated_reliability",
    "demonstration_time",
    "demonstration_time_on_test",
    "demonstration_units",
    "expected_effort",
    "forecast_failures",
    "periodic_replacement",
    "plan_constant_stress",
    "plan_step_stress",
    "renewal_function",
    "scaled_to",
    "shock_replacement",
    "spares",
    "two_point_plan",
]
_publish(globals())
