"""The choice among the dense, banded and sparse paths, and the dense and banded solvers."""
