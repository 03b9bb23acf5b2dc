kind: script
title: Inequality measures of system lifetimes (Behdani, Mohtashami Borzadaran and Sadeghpour Gildeh, 2017)
script: ../../experiments/papers/lorenz_gini_system_lifetimes.py
inputs:
  # The paper has no numbers, so these settings are examples.
  weibull: {shape: 2, scale: 1}
  p: [0.25, 0.5, 0.9]
  middle: 0.5
  age: 0.7
  sizes: {series: [2, 3, 5], parallel: [2, 3], exponential: [2, 3, 10]}
  # Each law is [lower, upper, power], with the CDF ((t - lower) / (upper - lower))^power.
  counterexample: {x: [0.5, 1.5, 1], y: [0, 1.5, 2], p: 0.7}
