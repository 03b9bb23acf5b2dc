kind: script
title: Bayes estimates for the STH law under type II censoring (MirMostafaee and Mahdizadeh, 2017)
script: ../../experiments/papers/sth_distribution_type2_bayes.py
inputs:
  dataset: bladder_cancer
  failures: [88, 100, 108]
  # The gamma prior's shape and rate: 0 and 0 give 1 / beta.
  a: 0
  b: 0
  draws: 4096
  seed: 0
  # Where the density, the survival function and the mean are shown.
  example: {beta: 0.5, t: 2.0}
