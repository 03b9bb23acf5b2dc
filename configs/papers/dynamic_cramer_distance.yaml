kind: script
title: The dynamic Cramer distance (Mehrali and Asadi, 2017)
script: ../../experiments/papers/dynamic_cramer_distance.py
files:
  planes: data/air_conditioning_cumulative.csv
inputs:
  ages: [0, 500, 1000, 1500]
  curve: [0, 1800, 181]
  theorem_4_1_age: 700
  ties: [[1, 2, 3, 5], [2, 3, 4]]
  # The Weibull law that plane 1 is compared with in Theorem 4.5, which also starts the minimum-distance fit.
  model: {shape: 1.5, scale: 1200, age: 300}
  exponentials: {rates: [1, 3], age: 2}
  weibulls: {shapes: [2, 0.8], scales: [1, 1.5], ages: [0, 0.5, 2]}
