"""Nothing public escapes the lowering cases unless it is listed here with the reason."""

import ast
import enum
import inspect
import sys

from accelerators import inputs
from accelerators.cases import CASES, TABLES

from jaxrel.data import Scheme
from jaxrel.distributions import Distribution, families
from jaxrel.inference import Model
from jaxrel.markov import StateModel
from tools import public_api

EXCUSED = {
    "runs in NumPy": """
        inference.convex_hazard inference.kaplan_meier inference.nelson_aalen inference.total_time_on_test
        inference.turnbull regression.mean_cumulative_function planning.Stages bayes.default_priors
        inference.chi_square_test inference.ChiSquareTest regression.renewal_test
    """,
    "is a Python loop around a kernel that has a case": """
        inference.rank_families inference.study inference.study_table planning.plan_constant_stress
        planning.plan_step_stress ageing.find_counterexample inference.fit_causes inference.fit_groups
        regression.analyse_fleet
    """,
    "builds a structure, reads data or declares a field": """
        data.Dataset data.dataset_names data.load_dataset regression.indicators systems.Structure systems.signature
        systems.survival_signature numerics.bounded numerics.constant numerics.positive numerics.real numerics.simplex
        markov.StateStructure distributions.Kernel
    """,
    "is a base class, whose subclasses have cases": """
        distributions.Distribution distributions.Copula data.Observations data.Scheme inference.Model
        markov.StateModel regression.ConditionalModel regression.FirstPassage regression.PoissonProcess
        regression.TimeScale
    """,
    "is what a function returns": """
        ageing.Check ageing.CounterexampleSearch ageing.ResidualLifeTest bayes.Posterior bayes.PredictiveCheck
        inference.ConvexHazard inference.CumulativeHazardCurve inference.EMResult inference.Estimate
        inference.EstimatorResult inference.FitResult inference.GoodnessOfFit inference.LikelihoodRatioTest
        inference.Ranking inference.StudyResult inference.StudyTable inference.SurvivalCurve inference.TotalTimeOnTest
        inference.Trial inference.TurnbullCurve inference.Verdict markov.Approximation markov.Composite markov.RAMD
        markov.Sensitivities markov.Simulated markov.Simulation planning.AcceptancePlan planning.Allocation
        planning.Effort planning.Policy planning.StressPlan regression.ClusterIntercepts regression.DegradationPaths
        regression.EventHistories regression.MeanCumulativeFunction regression.TrendTest systems.PredictiveBounds
        systems.Signature systems.SurvivalSignature inference.CauseFits inference.GroupFits inference.PaperTable
        inference.Influence bayes.PredictiveScore regression.CoxCurve regression.ProportionalHazardsTest
        inference.CumulativeIncidence inference.IncidenceCurve inference.LogRankTest planning.Forecast planning.Spares
        regression.FleetAnalysis regression.PowerLawTest regression.RenewalTest systems.RepairableSimulation
    """,
}
# Classes that users get from a function and cannot name, each with a case that builds one.
BUILT_BY = {
    "CountedResidual": "residual_life",
    "GammaPassage": "GammaProcess",
    "HazardMultiple": "ProportionalHazards",
    "LogNormalSlopePassage": "LogNormalSlopes",
    "NormalSlopePassage": "NormalSlopes",
    "ObservedCensoring": "predictions",
    "PassageTime": "passage time",
    "Predictive": "predictions",
    "Stretched": "scaled law",
    "WienerPassage": "WienerProcess",
    "_Atom": "PointMasses",
    "_Averaged": "mean of a distorted law",
    "_InCluster": "ClusteredScheme",
    "_JointByName": "joint study",
    "_Reflected": "distorted CDF",
    "_Remaining": "bivariate residual life",
    "_Solved": "ColdStandby",
    "_Twin": "Cured",
}


def named_in(module):
    """The identities of all that the code of a table names, alone or after the name of a package."""
    found = set()
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.Name):
            found.add(id(vars(module).get(node.id)))
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            found.add(id(getattr(vars(module).get(node.value.id), node.attr, None)))
    return found


USED = set().union(*map(named_in, (inputs, *TABLES)), map(id, families().values()))


# The laws that `jaxrel check` writes as a user would, and the subclasses that a config makes of built-in laws.
NOT_BUILT_IN = ("jaxrel.app._check._engines", "jaxrel.inference._engine._composed")


def descendants(base):
    children = [child for child in base.__subclasses__() if child.__module__.startswith("jaxrel.")]
    children = [child for child in children if child.__module__ not in NOT_BUILT_IN]
    children = [child for child in children if hasattr(sys.modules[child.__module__], child.__name__)]  # not doctests'
    return set(children).union(*map(descendants, children))


def computes(value):
    return not (inspect.isclass(value) and issubclass(value, enum.Enum | Exception))


def test_every_public_name_has_a_case_or_a_reason():
    numerical = {
        name: value
        for value, name in public_api.exported().items()
        if not name.startswith(("plots.", "app.")) and computes(value)
    }
    without_a_case = {name for name, value in numerical.items() if id(value) not in USED}
    excused = {name for names in EXCUSED.values() for name in names.split()}
    assert not without_a_case - excused, "add a case to a table, or a reason to EXCUSED"
    assert not excused - without_a_case, "these need no excuse"


def test_every_law_model_and_scheme_has_a_case():
    classes = set().union(*map(descendants, (Distribution, Model, Scheme, StateModel)))
    # A base is lowered with its subclasses.
    final = {cls for cls in classes if not descendants(cls)}
    assert {cls.__name__ for cls in final if id(cls) not in USED} == set(BUILT_BY)
    assert set(BUILT_BY.values()) <= set(CASES)


def test_no_case_hides_another():
    assert len(CASES) == sum(len(table.CASES) for table in TABLES)
