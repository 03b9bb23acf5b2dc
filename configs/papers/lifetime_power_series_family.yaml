kind: script
title: Lifetime laws compounded with power series (Hassantabar Darzi and Eslami, 2017)
script: ../../experiments/papers/lifetime_power_series_family.py
inputs:
  dataset: ball_bearings
  # Table 2. The baseline CDF is (1 - exp(-(beta x)^gamma))^alpha: gamma is 1 for GE and 2 for GR.
  starts:
    GE_poisson: {series: poisson, theta: 0.5, alpha: 5, beta: 0.03, gamma: 1}
    GR_poisson: {series: poisson, theta: 1.5, alpha: 1.5, beta: 0.01, gamma: 2}
    GR_geometric: {series: geometric, theta: 0.5, alpha: 1.5, beta: 0.01, gamma: 2}
    GR_logarithmic: {series: logarithmic, theta: 0.9, alpha: 1.5, beta: 0.01, gamma: 2}
  em: GR_geometric
  # The printed GE-Poisson row, and the two bearings that it appears to leave out.
  printed: {theta: -0.12983222, alpha: 4.72439289, beta: 0.03088544, drop: [48.48, 67.8]}
  age: 1.2
  examples:
    gw_logarithmic: {series: logarithmic, theta: 0.6, alpha: 2, beta: 0.5, gamma: 1.5}
    gw_binomial5: {series: binomial, trials: 5, theta: 0.7, alpha: 2, beta: 0.5, gamma: 1.5}
