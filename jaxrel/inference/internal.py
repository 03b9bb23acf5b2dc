"""What the packages above `inference` may use, beside its public names. None of it is promised to users."""

from jaxrel.inference._comparison._replicates import ObservedCensoring, data_of
from jaxrel.inference._engine._diagnosis import faults_of_sample
from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._search import MOST_FORWARD, Minimum, minimise
from jaxrel.inference._engine._setup import (
    Restrictions,
    check_causes,
    check_options,
    check_single,
    edges_of,
    restrict,
    start_of,
    template_of,
)
from jaxrel.inference._engine._starts import guess, has_guess, placeholder, starting_model
from jaxrel.inference._engine._status import MESSAGES
from jaxrel.inference._estimators._ranks import ordered_failures
from jaxrel.inference._estimators._squares import median_ranks
from jaxrel.inference._fit import in_standard_sizes
from jaxrel.inference._intervals._bootstrap import simulate
from jaxrel.inference._intervals._estimate import check_level, wald_interval
from jaxrel.inference._intervals._summary import element_name
from jaxrel.inference._intervals._variance import shares_along
from jaxrel.inference._likelihood import Likelihood, pairs
from jaxrel.inference._model import LawTest, holds_for_a_law, is_model
from jaxrel.inference._nonparametric._product_limit import is_right_censored, tied_rows, used_rows
from jaxrel.inference._study._estimators import DOUBTFUL, REJECTED, Estimator, merged
from jaxrel.inference._study._result import FIELDS, with_error
from jaxrel.inference._study._run import MOST_IN_CHUNK, StudyOptions, run_cases
