kind: script
title: Reliability of a random network by its percolation threshold (Sajadi, 2017)
script: ../../experiments/papers/percolation_network_reliability.py
inputs:
  # Example 3.1. The paper draws each rate from (0.249, 0.251) and does not print the draws.
  nodes: 8
  mean_degree: 4
  rate: 0.25
  times: [1, 4, 8, 15]
  unequal_rates: [0.05, 0.1, 0.15, 0.2, 0.3, 0.35, 0.4, 0.45]
  large: {nodes: 1000, rates: [0.1, 0.4], times: [5, 6, 9]} # rates evenly spaced between these
