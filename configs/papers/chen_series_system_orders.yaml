kind: script
title: Stochastic comparisons of series systems of Chen components (Asgari and Kelkinnama, 2017)
script: ../../experiments/papers/chen_series_system_orders.py
inputs:
  example: {alpha: [0.2, 0.2], beta: [1.5, 2], beta_star: [1, 2.5], x: [0.3, 0.7, 1, 1.3]}
  # X has the scales alpha and Y the scales theta. The paper gives no numbers for its theorems.
  theorems:
    theorem_2_5_counterexample: {ratio: hazard, alpha: [3, 1], theta: [2, 4], beta: [1, 2], x: [0.01, 0.5, 2]}
    theorem_2_6_counterexample: {ratio: density, alpha: [1, 1], theta: [1, 2], beta: [1, 2], x: [0.01, 0.3, 1]}
    theorem_2_7: {ratio: density, alpha: [0.5, 1], theta: [1.5, 1], beta: [0.7, 2], x: [0.01, 0.3, 1]}
  bathtub: {alpha: 0.2, beta: 0.4}
  # The low and the high ends, for two components.
  box:
    alpha: [[0.5, 0.5], [4, 4]]
    theta: [[0.5, 0.5], [4, 4]]
    beta: [[0.5, 0.5], [3, 3]]
  tries: 256
