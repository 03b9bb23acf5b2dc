"""The `fit` kind: rank families on a sample, or on each of its groups or failure modes, and report on the best.

The data are read (`_fit_data`), and one analysis turns them into findings: `_fit_single`, `_fit_groups` or
`_fit_causes`. All fit `FitConfig.models()`, and take their numbers from `_fit_estimates`. The first takes a `Subject`:
a plain family, or one that depends on covariates and stresses (`_fit_regression`).
"""

from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._fit import _causes as _fit_causes
from jaxrel.app._kinds._fit import _groups as _fit_groups
from jaxrel.app._kinds._fit import _single as _fit_single
from jaxrel.app._kinds._fit._data import read
from jaxrel.app._kinds._fit._estimates import FitFindings
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fit._subject import Subject
from jaxrel.app._output._output import Progress


def run(config: FitConfig, progress: Progress) -> FitFindings:
    """Read the data, and analyse them as the config asks."""
    data = read(config)
    if data.causes is not None:
        return _fit_causes.analyse(config, data, progress)
    if config.by is not None:
        return _fit_groups.analyse(config, data, progress)
    if not config.conditions():
        return _fit_single.analyse(Subject(config, data), progress)
    from jaxrel.app._kinds._fit._regression import Conditional

    return _fit_single.analyse(Conditional(config, data), progress)


KIND = Kind(FitConfig, run)
