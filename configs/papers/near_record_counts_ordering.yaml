kind: script
title: Stochastic ordering of the numbers of near-records (Akbari, 2017)
script: ../../experiments/papers/near_record_counts_ordering.py
inputs:
  # The paper has no numbers. a is the width of the window, n the record, k its order and j a count.
  records: [1, 2, 3, 10]
  upper:  # Weibull laws
    exponential: {shape: 1, scale: 1, a: 1, k: 1}
    ifr_weibull: {shape: 2, scale: 1, a: 0.3, k: 2}
    dfr_weibull: {shape: 0.5, scale: 1, a: 4, k: 1}
  drhr_lower: {scale: 1, a: 0.2, k: 1, j: 2}  # an exponential law
  example_2_9: {shapes: [2, 1], a: 0.5, k: 1, n: 2}  # S(x) = x^-shape above 1
  example_2_11: {powers: [1, 2], a: 0.2, k: 1, n: 3, j: [1, 10]}  # F(x) = x^power below 1
