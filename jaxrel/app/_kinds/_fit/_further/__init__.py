"""Analyses that stand beside the fit of a family, or in its place."""
