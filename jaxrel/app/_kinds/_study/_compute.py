"""The `study` kind: how well each estimator does for each true value, scheme and sample size."""

from functools import partial

import jax

from jaxrel.app._errors import as_input_error
from jaxrel.app._kinds import Kind, chunk_size
from jaxrel.app._kinds._study._schema import StudyConfig
from jaxrel.app._output._output import Findings, Progress
from jaxrel.inference.internal import MOST_IN_CHUNK, study_in_chunks
from jaxrel.numerics.internal import Divide, in_turn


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
        )
    return findings(config, table, notes)


KIND = Kind(StudyConfig, run, divisible=lambda config: True)
