kind: script
title: Bayes estimates of two ordered exponential means (Joseph, 1997)
script: ../../experiments/papers/ordered_exponential_means_bayes.py
inputs:
  example: {n: 5, T1: 8, T2: 11, alpha: 3, beta: 1, m: 1.5, ratio: 0.5}
  sizes: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
  ratios: [0.001, 0.003, 0.005, 0.007, 0.009, 0.01, 0.03, 0.05, 0.07, 0.09, 0.1, 0.3, 0.5, 0.7, 0.9, 0.91, 0.93, 0.95, 0.97, 0.99] # ascending
  reported: # cells of the table of risks: rule, size, ratios
    risk_pi2: [pi2, 5, [0.1, 0.5, 0.9]]
    risk_pi1: [pi1, 5, [0.1, 0.5, 0.9]]
    risk_mle: [mle, 5, [0.1, 0.5, 0.9]]
    risk_reversed_mle: [reversed_mle, 5, [0.1, 0.5, 0.9]]
    risk_pi2_small_ratio: [pi2, 10, 0.001]
    risk_pi2_n1: [pi2, 1, 0.5]
