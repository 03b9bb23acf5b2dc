kind: script
title: Ranking quality and stress-strength estimates from ranked sets (Mahdizadeh, 2017)
script: ../../experiments/papers/ranked_set_stress_strength.py
files:
  spray: data/apple_spray.csv
inputs:
  # Table 1
  ratios: [0.15, 1, 6] # of the two means
  accuracies: [1, 0.75, 0.5]
  set_sizes: [2, 5]
  sizes: [[10, 10], [10, 20]]
  replicates: 100000
