kind: script
title: One-sided S charts for a finite horizon (Teng, Teh, Khaw, Chew and Yeong, 2021)
script: ../../experiments/papers/finite_horizon_s_chart.py
inputs:
  horizons: [10, 20, 30, 40, 50]
  # For each horizon, rounded up as in Tables 1 to 4.
  false_alarms: [0.0193, 0.0050, 0.0022, 0.0013, 0.0008]
  sizes: [5, 7, 10, 15]
  shifts:
    lower: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    upper: [1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0]
