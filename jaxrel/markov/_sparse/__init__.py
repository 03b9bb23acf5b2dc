"""Solvers for large chains, whose cost grows with the number of transitions. What they cannot vouch for is NaN."""
