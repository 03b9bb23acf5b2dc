"""Storm, the probabilistic model checker, as a peer."""

import tempfile
from pathlib import Path
from typing import Any

from experiments.benchmarks._contest import MissingPeerError


def load_storm() -> Any:
    try:
        import stormpy
        import stormpy.pars
    except ImportError:
        raise MissingPeerError("Storm is not installed: pip install 'stormpy>=2'") from None
    return stormpy


def parse(model: str, queries: str) -> tuple[Any, list[Any]]:
    """A model and its queries, both in the PRISM language."""
    storm = load_storm()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.sm")
        path.write_text(model)
        program = storm.parse_prism_program(str(path))
    return program, storm.parse_properties(queries, program)


class Solver:
    """Storm at its quickest: straight to the engine, and without the error bounds that it keeps by default."""

    def __init__(self, query: Any) -> None:
        storm = load_storm()
        self.formula = query.get_raw_formula()  # the task does not keep it alive
        self.task = storm.developer.CheckTask[float](self.formula, True)
        self.environment, self.verify = storm.Environment(), storm.developer.verify_with_sparse_engine

    def __call__(self, model: Any) -> float:
        return float(self.verify(self.environment, model, self.task).get_value(model.initial_states[0]))
