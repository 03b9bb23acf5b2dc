kind: script
title: Mean residual life of a k-out-of-n system with unequal components (Khanjari Sadegh and Mohammadzadeh, 2017)
script: ../../experiments/papers/k_out_of_n_inid_mrl.py
inputs:
  # The paper has no numbers. These are Weibull shapes and scales, with rising and with falling hazards.
  components:
    ifr: [[1.5, 1], [2, 2], [3, 1.5], [1.2, 3]]
    dfr: [[0.5, 1], [0.7, 2], [0.9, 1.5], [0.6, 3]]
  fatal: 3  # the system fails at this failure
  ages: [0, 0.5, 1, 2]
  failed: [2]  # counted from 1
  age: 1
  mission: 0.8
  exponential: {rates: [1, 2, 3], fatal: 2, age: 1.7}
