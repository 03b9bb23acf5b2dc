kind: script
title: A k-out-of-n system of degrading components (Nezakati and Razmkhah, 2017)
script: ../../experiments/papers/k_out_of_n_gamma_degradation_standby.py
files:
  cracks: data/fatigue_crack.csv
inputs:
  # Table 2: each fit uses the readings up to the failure of its system.
  last_times: {k1: 0.09, k2: 0.10, k2_standby: 0.11}
  initial: 0.9
  threshold: 1.6
  # Figure 2, from the printed estimates. Each process has scale a and shape function exp(bt) - 1.
  component: {a: 0.0301, b: 28.7021}
  system: {k: 2, n: 21, standby: {a: 0.02, b: 18}, times: [0.09, 0.10, 0.11]}
  # Beyond the paper: a standby that wears out quickly.
  weak: {k: 2, n: 3, standby: {a: 0.3, b: 90}, times: [0.11, 0.12]}
  curve: [0.08, 0.115, 36]
