kind: script
title: Fuzzy nonparametric predictive inference for k-out-of-m systems (Shokri and others, 2017)
script: ../../experiments/papers/fuzzy_npi_k_out_of_m.py
inputs:
  # Section 4.3: triangular fuzzy numbers of units tested, and of those that worked.
  k: 2
  m: 6
  tested: [4, 5, 6]
  worked: [1, 2, 3]
  steps: 20
  reported: [0.0, 0.5, 0.75]
  # A test without failures, beyond the paper.
  flawless: {k: 4, m: 5, tested: 10}
