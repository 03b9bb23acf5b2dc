"""The `fit` kind: rank families on a sample, or on each of its groups, and report on the best.

The data are read (`_fit_data`), and one analysis turns them into findings: `_fit_single` or `_fit_groups`. Both fit
`FitConfig.models()`, and take their numbers from `_fit_estimates`.
"""

from jaxrel.app._kinds import Kind, _fit_groups, _fit_single
from jaxrel.app._kinds._fit_data import census, read
from jaxrel.app._kinds._fit_estimates import FitFindings
from jaxrel.app._kinds._fit_schema import FitConfig
from jaxrel.app._output import Progress

__all__ = ["KIND", "FitConfig", "census"]


def run(config: FitConfig, progress: Progress) -> FitFindings:
    """Read the data, and analyse them as the config asks."""
    analyse = _fit_single.analyse if config.by is None else _fit_groups.analyse
    return analyse(config, read(config), progress)


KIND = Kind(FitConfig, run)
