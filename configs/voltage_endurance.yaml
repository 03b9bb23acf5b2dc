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
