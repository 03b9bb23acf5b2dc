"""Random intercepts for clusters of units."""
