"""What the packages above `inference` may use, beside its public names. None of it is promised to users."""

# Models with their data, and the likelihood as a pytree.
from jaxrel.inference._model import LawTest, holds_for_a_law, is_model
from jaxrel.inference._likelihood import Likelihood, pairs, unit_terms
from jaxrel.inference._judging._residuals import excess_failures
from jaxrel.inference._fit import in_standard_sizes

# From a caller's model and options to the parameters and the start of a search, as `fit` has them.
from jaxrel.inference._engine._setup import Restrictions, check_causes, check_options, check_single, edges_of
from jaxrel.inference._engine._setup import restrict, start_of, template_of
from jaxrel.inference._engine._starts import guess, has_guess, placeholder, starting_model
from jaxrel.inference._engine._composed import by_element, family_like
from jaxrel.inference._engine._peaks import in_order_of
from jaxrel.inference._engine._time_unit import Rates, sped_up

# The optimiser, and the reasons why a search has no estimate.
from jaxrel.inference._engine._search import MOST_FORWARD, Minimum, minimise
from jaxrel.inference._engine._problem import prepared, suits_search
from jaxrel.inference._engine._diagnosis import faults_of_sample
from jaxrel.inference._engine._status import MESSAGES, REASONS

# The parts of an interval, for other estimators and for plots.
from jaxrel.inference._result import data_of, solution_of
from jaxrel.inference._intervals._solution import Solution
from jaxrel.inference._intervals._delta import Scale, critical_value, wald_interval
from jaxrel.inference._intervals._estimate import element_name
from jaxrel.inference._intervals._profile import likelihood_surface
from jaxrel.inference._intervals._bootstrap import moves_interval, percentiles, replicates_of, simulate
from jaxrel.inference._comparison._comparable import has_exact_rows
from jaxrel.inference._comparison._replicates import ObservedCensoring
from jaxrel.inference._comparison._chi_square import LEAST_FAILURES, chi_square_of, chi_square_tail

# The rows of a sample as plots and reports need them: in order, tied, grouped or suspended.
from jaxrel.inference._estimators._engine import by_likelihood, estimator_name
from jaxrel.inference._estimators._ordered import median_ranks, ordered_failures, plot_correlation
from jaxrel.inference._nonparametric._curves import table_of
from jaxrel.inference._nonparametric._product_limit import is_right_censored, tied_rows, used_rows
from jaxrel.inference._nonparametric._risk_sets import Labels, limits, shown
from jaxrel.inference._nonparametric._log_rank import groups_of, log_rank_cautions, log_rank_in_words
from jaxrel.inference._nonparametric._summaries import Transform, medians_by_group
from jaxrel.inference._groups._fit_causes import suspend
from jaxrel.inference._groups._fit_groups import number_groups

# Bootstraps, and studies, in chunks that a run stores and resumes.
from jaxrel.inference._intervals._in_chunks import bootstrap_in_chunks
from jaxrel.inference._propagation import Draws, Propagation, fit_jointly
from jaxrel.inference._study._estimators import DOUBTFUL, REJECTED, Estimator, merged
from jaxrel.inference._study._result import FIELDS, with_error
from jaxrel.inference._study._run import MOST_IN_CHUNK, StudyOptions, study_in_chunks

# The one typesetter, and the tables of a paper as a run writes them.
from jaxrel.inference._typeset._sheet import sheet_of
from jaxrel.inference._typeset._names import law_in_words, parameter_in_words
from jaxrel.inference._typeset._rounding import rounded, rounded_interval, with_interval
from jaxrel.inference._typeset._latex import tabular
from jaxrel.inference._typeset._plain import pipe_table
from jaxrel.inference._typeset._table import flat_columns
from jaxrel.inference._comparison._paper import CRITERIA, ranking_paper
