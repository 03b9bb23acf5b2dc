kind: script
title: A test of homogeneity for load-sharing systems (Hashempour and Doostparast, 2017)
script: ../../experiments/papers/sequential_order_stats_homogeneity.py
inputs:
  # A made-up sample, with a row for each system: the paper has no numbers.
  times: [[0.12, 0.35, 0.61, 1.02], [0.4, 0.95, 1.3, 2.45], [0.05, 0.11, 0.32, 0.4]]
  components: 6
  loads: [1, 1.2, 1.5, 2]
  significance: 0.05
  designs: [[2, 4], [3, 4], [5, 10]] # systems and failures, for critical values
  ratio: 3                           # of two scales, for the power
  replicates: 20000
