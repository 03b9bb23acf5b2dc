kind: script
title: Cumulative residual inaccuracy of upper records (Tahmasebi, Daneshi and Salehi, 2017)
script: ../../experiments/papers/record_cumulative_residual_inaccuracy.py
inputs:
  # Example 2.1.
  record: 3
  uniform: {theta: 2}
  weibull: {alpha: 3, beta: 2}
  lomax: {lambda: 2, gamma: 4}
  exponential: {rate: 0.5}
  inverse_gaussian: {alpha: 2, beta: 0.5}
  # An exponential law that breaks the bound of Proposition 2.4.
  counterexample: {mean: 10, record: 2}
  # The records in the table and the figure.
  records: 6
