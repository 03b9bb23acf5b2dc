"""The `study` kind: how well each estimator does for each true value, scheme and sample size."""

from functools import partial

import equinox as eqx
import jax

from jaxrel.app._errors import as_input_error
from jaxrel.app._kinds import Kind, chunk_size
from jaxrel.app._kinds._sharing import Lifted, Steps, lifted
from jaxrel.app._kinds._study._schema import StudyConfig
from jaxrel.app._output._output import Findings, Progress
from jaxrel.inference import MaximumLikelihood
from jaxrel.inference.internal import MOST_IN_CHUNK, Estimator, StudyOptions, study_in_chunks
from jaxrel.numerics.internal import Divide, in_turn

# These reach a replicate as arrays, or not at all.
_UNREAD = dict.fromkeys(("title", "seed", "sizes", "censoring", "replicates", "chunk"))


def run(config: StudyConfig, progress: Progress, divide: Divide = in_turn) -> Findings:
    """One study for each case. Its key comes from the size, so adding a case changes no other result."""
    from jaxrel.app._kinds._study._present import findings

    notes = config.system.describe() if config.system else []
    with as_input_error():
        table = study_in_chunks(
            config.truths(),
            {scheme.label(): partial(scheme.build, laws=len(config.laws)) for scheme in config.censoring},
            config.sizes,
            config.built_estimators() or None,
            jax.random.key(config.seed),
            config.options() | {"progress": progress("Replicates")},
            divide=divide,
            most_in_chunk=chunk_size(config.chunk, config.replicates, MOST_IN_CHUNK),
            restate=eqx.Partial(_restated, lifted(config, _is_of_a_law, sweep={}, **_UNREAD)),
        )
    return findings(config, table, notes)


def _is_of_a_law(steps: Steps) -> bool:
    return steps[0] in ("law", "laws") or (steps[0] == "estimators" and steps[2] == "priors")


def _restated(program: Lifted[StudyConfig]) -> tuple[dict[str, Estimator], StudyOptions]:
    config = program.config()
    return config.built_estimators() or {"likelihood": MaximumLikelihood()}, config.options()


KIND = Kind(StudyConfig, run, divisible=lambda config: True)
