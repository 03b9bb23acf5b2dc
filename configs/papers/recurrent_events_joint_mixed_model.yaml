kind: script
title: Endogeneity in recurrent event data (Tavakoli Dinani and Rikhtehgaran, 2017)
script: ../../experiments/papers/recurrent_events_joint_mixed_model.py
files:
  events: data/synthetic_recurrent.csv # simulated: the paper does not print its data
inputs:
  truth: {beta0: 0, delta0: 0, delta1: 0.5, gamma: 1, var_eps: 1, var_eta: 1, var_alpha: 1, var_b: 1, rho: 0.8}
  # Normal on the coefficients, inverse gamma on the variances, inverse Wishart on the intercepts' covariance
  prior: {variance: 100, shape: 0.01, scale: 0.01, freedom: 2, wishart_scale: 0.01}
  sampler: {chains: 24, warmup: 1000, draws: 1500}
  designs:
    stated_design: {events: 20, gamma: 1, var_eps: 1, var_eta: 0.01, var_alpha: 1, var_b: 1, rho: 0.8}
    large_variances: {events: 20, gamma: 1, var_eps: 1, var_eta: 100, var_alpha: 100, var_b: 100, rho: 0.8}
