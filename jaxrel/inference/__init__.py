"""Likelihoods, fits, intervals and studies."""

from jaxrel.inference._comparison._chi_square import ChiSquareTest, chi_square_test
from jaxrel.inference._comparison._goodness import GoodnessOfFit, goodness_of_fit
from jaxrel.inference._comparison._ranking import Ranking, rank_families
from jaxrel.inference._comparison._ratio import LikelihoodRatioTest, likelihood_ratio_test
from jaxrel.inference._engine._newton import newton
from jaxrel.inference._engine._status import FitWarning, Status
from jaxrel.inference._estimators._em import EMResult, fit_em
from jaxrel.inference._estimators._engine import EstimatorResult
from jaxrel.inference._estimators._moments import fit_blue, fit_moments
from jaxrel.inference._estimators._ordered import fit_least_squares, fit_percentiles, fit_rank_regression, fit_spacings
from jaxrel.inference._estimators._zero_failure import zero_failure_bound
from jaxrel.inference._fit import fit, maximize
from jaxrel.inference._fit_many import fit_many
from jaxrel.inference._groups._fit_causes import CauseFits, fit_causes
from jaxrel.inference._groups._fit_groups import GroupFits, fit_groups
from jaxrel.inference._intervals._estimate import Estimate
from jaxrel.inference._judging._prediction import brier_score, concordance
from jaxrel.inference._judging._residuals import Influence, influence, residuals
from jaxrel.inference._likelihood import log_likelihood
from jaxrel.inference._model import Model
from jaxrel.inference._nonparametric._convex import ConvexHazard, convex_hazard
from jaxrel.inference._nonparametric._curves import CumulativeHazardCurve, SurvivalCurve, TotalTimeOnTest, TurnbullCurve
from jaxrel.inference._nonparametric._incidence import CumulativeIncidence, IncidenceCurve, cumulative_incidence
from jaxrel.inference._nonparametric._log_rank import LogRankTest, log_rank_test
from jaxrel.inference._nonparametric._product_limit import kaplan_meier, nelson_aalen, total_time_on_test
from jaxrel.inference._nonparametric._summaries import kaplan_meier_quantile, restricted_mean
from jaxrel.inference._nonparametric._turnbull import turnbull
from jaxrel.inference._result import FitResult, variance_shares
from jaxrel.inference._study._estimators import FittedBy, MaximumLikelihood, Trial, Verdict
from jaxrel.inference._study._result import StudyResult, StudyTable
from jaxrel.inference._study._run import study, study_table
from jaxrel.inference._typeset._table import PaperTable
from jaxrel.numerics.internal import publish as _publish

__all__ = [
    "CauseFits",
    "ChiSquareTest",
    "ConvexHazard",
    "CumulativeHazardCurve",
    "CumulativeIncidence",
    "EMResult",
    "Estimate",
    "EstimatorResult",
    "FitResult",
    "FitWarning",
    "FittedBy",
    "GoodnessOfFit",
    "GroupFits",
    "IncidenceCurve",
    "Influence",
    "LikelihoodRatioTest",
    "LogRankTest",
    "MaximumLikelihood",
    "Model",
    "PaperTable",
    "Ranking",
    "Status",
    "StudyResult",
    "StudyTable",
    "SurvivalCurve",
    "TotalTimeOnTest",
    "Trial",
    "TurnbullCurve",
    "Verdict",
    "brier_score",
    "chi_square_test",
    "concordance",
    "convex_hazard",
    "cumulative_incidence",
    "fit",
    "fit_blue",
    "fit_causes",
    "fit_em",
    "fit_groups",
    "fit_least_squares",
    "fit_many",
    "fit_moments",
    "fit_percentiles",
    "fit_rank_regression",
    "fit_spacings",
    "goodness_of_fit",
    "influence",
    "kaplan_meier",
    "kaplan_meier_quantile",
    "likelihood_ratio_test",
    "log_likelihood",
    "log_rank_test",
    "maximize",
    "nelson_aalen",
    "newton",
    "rank_families",
    "residuals",
    "restricted_mean",
    "study",
    "study_table",
    "total_time_on_test",
    "turnbull",
    "variance_shares",
    "zero_failure_bound",
]
_publish(globals())
