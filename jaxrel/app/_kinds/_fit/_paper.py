"""The table of a fit for a paper: the families side by side, for the sample or for each of a few groups or modes."""

import warnings
from collections.abc import Mapping

import jax

from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Progress, Table
from jaxrel.app._output._typeset import ForPaper
from jaxrel.inference import CauseFits, GroupFits, Ranking
from jaxrel.inference.internal import ranking_paper

_MOST_GROUPS = 20
_MOST_ROWS = 100_000  # beyond which the statistics take longer than the fits, so they wait to be asked for


def of_rankings(config: FitConfig, rankings: Mapping[str, Ranking], by: str, progress: Progress) -> dict[str, Table]:
    """The table under its name, if the config asks for it. `by` is what the labels are, and empty for one sample."""
    if not config.paper_table:
        return {}
    if replicates := config.goodness_replicates:
        key, report = jax.random.key(config.seed), progress("Tests of fit")
        paper = ranking_paper(rankings, by, replicates=replicates, key=key, progress=report)
    else:
        paper = ranking_paper(rankings, by, most_rows=_MOST_ROWS)
    return {"paper_table": ForPaper(paper)}


def of_groups(config: FitConfig, fits: GroupFits, by: str, progress: Progress) -> tuple[dict[str, Table], list[str]]:
    """The same with a block for each group or mode, or else a note that says why there is none."""
    if not config.paper_table:
        return {}, []
    if len(fits) > _MOST_GROUPS:
        why = f"it holds at most {_MOST_GROUPS} {by}s"
    elif isinstance(fits, CauseFits) and not fits.exact:
        why = "failures lie in intervals, so the families were ranked only by an approximation"
    else:
        return of_rankings(config, {str(label): fits.ranking(label) for label in fits.labels}, by, progress), []
    if config.goodness_replicates:
        warnings.warn(f"there is no table for a paper, and so there are no tests of fit: {why}", stacklevel=2)
    return {}, [f"There is no table for a paper: {why}."]
