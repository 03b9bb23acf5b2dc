kind: script
title: Bivariate mean and quantile residual life (Shafaei Noughabi, 2017)
script: ../../experiments/papers/bivariate_mrl_quantile_residual_life.py
files:
  record: data/retinopathy_pairs.csv
inputs:
  ages: [[0, 0], [5, 5], [10, 2], [6.9, 13.8]]
  quartile_at: [5, 5]
  # Gumbel's bivariate exponential law.
  theta: 0.5
  gumbel_at: [1, 2]
