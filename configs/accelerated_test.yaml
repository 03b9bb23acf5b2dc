# Capacitors tested hot and above their working voltage, to learn their life in service.
# The records are simulated: data/README.md gives the true values.
kind: fit
title: Accelerated test of capacitors (simulated)
data: data/simulated_capacitors.csv
dist: [weibull, lognormal]
stress: {celsius: arrhenius, volts: power}
temperature: celsius
covariates: supplier
baseline: {supplier: A}
use: {celsius: 55, volts: 6, supplier: A}
quantities:
  b_lives: [1, 10]
  mean: true
  reliability: [43800]  # five years
