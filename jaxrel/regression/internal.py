"""What the packages above `regression` may use, beside its public names. None of it is promised to users."""

# For plots: the units of a test as a model sees them, and the mean of a model of paths.
from jaxrel.regression._accelerated._conditions import Conditions, relations_for
from jaxrel.regression._degradation._base import PathModel

# For test plans: the scale of a stress, the checks of a design, and the information from one unit.
from jaxrel.regression._accelerated._relations import Relation, by_stress
from jaxrel.regression._accelerated._data import check_levels
from jaxrel.regression._accelerated._design import check_model, checked_ending, setting_information, unit_information

# For reports and plots of a fleet: the names of its models, and the mean of imperfect repair.
from jaxrel.regression._recurrent._fleet import TITLES
from jaxrel.regression._recurrent._imperfect import mean_events
