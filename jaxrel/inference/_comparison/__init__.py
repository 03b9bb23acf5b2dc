"""Tests of fit, and comparisons of fits."""
