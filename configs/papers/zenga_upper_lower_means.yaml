kind: script
title: Upper and lower means and the Zenga curve (Mirzaei, 2017)
script: ../../experiments/papers/zenga_upper_lower_means.py
files:
  relief: data/relief_times.csv
inputs:
  p: 0.3
  exponential: {scale: 2}
  power: {alpha: 2, age: 0.4}
  pareto: {shape: 3, scale: 2, age: 5}
  lognormal: {mu: 0, sigma: 0.5}
  groups: [5, 10]
