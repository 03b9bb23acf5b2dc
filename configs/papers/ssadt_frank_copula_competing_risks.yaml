kind: script
title: Step-stress degradation with dependent competing risks (Mireh, Khodadadi and Haghighi, 2017)
script: ../../experiments/papers/ssadt_frank_copula_competing_risks.py
files:
  simulated: data/synthetic_ssadt.csv
inputs:
  # slopes: the Weibull shape and scale of the reciprocal slope at use stress. modes: theta1, nu1, theta2, nu2, Frank's c.
  models:
    # Table 2, bus tyres.
    tyre dependent: {slopes: [11.119, 4.4826], modes: [0.0655, 12.168, 0.0663, 13.046, 20.22], times: [40, 50, 60, 70]}
    tyre independent: {slopes: [11.119, 4.4826], modes: [0.0616, 11.611, 0.0647, 17.269, 0], times: [40, 50, 60, 70]}
    # The design of Table 1.
    simulation: {slopes: [5, 4], modes: [0.06, 5, 0.06, 5, 20], times: [20, 40, 60]}
  # Table 1's estimates of c for n = 50, 100 and 200.
  table1: [16.33, 16.55, 18.5]
  strong: {theta: 60, u: [0.95, 0.9]}
  # The modes of the simulated data.
  truth: [0.06, 5, 0.04, 3, 8]
  curve: [10, 80, 71]
