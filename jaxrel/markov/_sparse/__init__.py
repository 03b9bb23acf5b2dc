"""Solvers for large chains, whose cost grows with the number of moves. What they cannot vouch for is NaN."""
