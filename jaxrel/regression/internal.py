"""What the packages above `regression` may use, beside its public names. None of it is promised to users."""

from jaxrel.regression._accelerated._data import Histories, check_levels
from jaxrel.regression._accelerated._design import check_model, checked_ending, unit_information
from jaxrel.regression._accelerated._life import exposure
from jaxrel.regression._accelerated._models import by_stress
from jaxrel.regression._accelerated._relations import Relation, relations_of
from jaxrel.regression._covariates._linear import LinearModel
from jaxrel.regression._degradation._base import PathModel
