kind: script
title: Two parallel units with a common cause and general repairs (Nair and Manoharan, 2018)
script: ../../experiments/papers/mrgp_common_cause_parallel.py
inputs:
  failure_rates: [0.01, 0.01]  # of A and B, per hour
  repair_hours: [5, 5]
  fractions: [0, 0.1, 0.2, 0.3, 0.4, 0.5]  # the share of failures in state 1 that take both units
  fraction: 0.1  # for the curve, and for the other repair laws
  times: [3, 12, 32]
  # The paper has fixed repair times only. These cases try other laws.
  other_failure_rates: [0.01, 0.02]
  exponential_means: [5, 8]
  weibull: {shape: 2, scale: 6}
  lognormal: {mu: 2, sigma: 0.5}
