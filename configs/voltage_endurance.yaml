# These electrodes fail in two ways, early and by wear. The bend in the probability plot shows
# that one Weibull law does not describe both.
kind: fit
title: Weibull fit of the voltage endurance data
dataset: voltage_endurance
dist: weibull
quantities:
  b_lives: [10]
  mean: true
  reliability: [100]
bootstrap: 10000
seed: 0
