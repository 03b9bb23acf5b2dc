kind: script
title: Change times of a step-stress test in two stresses (Hakamipour, 2017)
script: ../../experiments/papers/bivariate_step_stress_exp_exponential.py
inputs:
  # The paper omits the low levels of its stresses. These give its printed plan.
  base: {scales: [0.2, 0.4, 0.6], power: 0.5, withdrawn: 0.5, time: 0.3, low: [0.0534, 0.0148]}
  printed_changes: [0.2409, 0.2758]
  # Table 1.
  first_scales: [0.1, 0.3]
  # Unlike the paper's example, life here falls as stress rises.
  accelerated: {scales: [0.6, 0.4, 0.2], power: 1.5, withdrawn: 0.1, time: 1.0, low: [0.3, 0.5]}
  units: 50
  age: 0.5
  # Made-up data for the accelerated test.
  example:
    failures: [0.12, 0.21, 0.33, 0.41, 0.48, 0.52, 0.58, 0.63, 0.69, 0.77, 0.81, 0.83, 0.87, 0.9, 0.96]
    changes: [0.5, 0.8]
    removed: [2, 1, 2]
