"""State models whose clocks need not be exponential."""
