kind: script
title: Coherent systems with heterogeneous components (Kelkinnama, 2017)
script: ../../experiments/papers/survival_signature_phr_comparison.py
inputs:
  # Survival signatures, as the numbers of working sets: a row for each number of type A, a column for each of type B.
  systems:
    - [[0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 4, 2], [1, 3, 3, 1]]
    - [[0, 0, 0, 0], [0, 9, 9, 3], [0, 9, 9, 3], [0, 3, 3, 1]]
    - [[0, 0], [0, 1], [1, 1]]
  # The paper has no numbers: its theorems are checked at these.
  reliabilities: [0.6, 0.8]
  rates: [1, 2]
  times: [0.25, 1, 3]
  exponents: [0.5, 2, 3]
  exponent_pairs: [[0.3, 0.8], [1, 2]]
  dispersed: [1, 3]
  baseline: 0.6
  steps: 1000
