"""The `fit` kind: rank families on a sample, or on each of its groups or failure modes, and report on the best.

The data are read, and one `analyse` calls the library and lays out what it found: that of `_single`, `_groups` or
`_causes`. The first takes a `Subject`: a plain family, one that depends on covariates and stresses or Cox's model
(`_conditions`). Each analysis of `_further` joins the findings as a `Part`.
"""

from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._fit import _causes, _groups, _single
from jaxrel.app._kinds._fit._data import read
from jaxrel.app._kinds._fit._estimates import FitFindings
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fit._subject import Subject
from jaxrel.app._output._output import Progress
from jaxrel.numerics.internal import Divide, in_turn


def run(config: FitConfig, progress: Progress, divide: Divide = in_turn) -> FitFindings:
    """Read the data, and analyse them as the config asks."""
    if config.states is not None:
        from jaxrel.app._kinds._fit._states._compute import analyse

        return analyse(config, config.states)
    data = read(config)
    if data.causes is not None:
        return _causes.analyse(config, data, progress)
    if config.by is not None:
        return _groups.analyse(config, data, progress)
    if config.method != "mle":
        from jaxrel.app._kinds._fit._further import _rank_regression

        return _rank_regression.analyse(config, data, progress)
    if not config.conditions():
        return _single.analyse(Subject(config, data), progress, divide)
    from jaxrel.app._kinds._fit._conditions._cox import CoxSubject
    from jaxrel.app._kinds._fit._conditions._regression import Conditional
    from jaxrel.app._kinds._fit._conditions._steps import Stepped

    subject = CoxSubject if config.is_cox() else Stepped if config.steps else Conditional
    return _single.analyse(subject(config, data), progress, divide)


KIND = Kind(FitConfig, run, divisible=lambda config: bool(config.bootstrap) and config.method == "mle")
