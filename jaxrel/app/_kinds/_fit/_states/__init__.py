"""A `fit` config with `states`: the rates of a chain, from a long table of units, times and states."""
