"""Special functions and arithmetic in log space."""
