kind: script
title: Discounted replacement with three types of failure (Safaei and Ahmadi, 2017)
script: ../../experiments/papers/three_failure_types_discounted_replacement.py
inputs:
  example:
    rates: [1, 2, 3] # type i has the cumulative intensity (rate t)^shape
    shapes: [3, 2, 2]
    alpha: 0.1       # the discount rate
    p: 1             # a type II failure at age t is repaired with probability p / (1 + fading t^2)
    fading: 1
    k: 5             # the type I failure that forces a replacement
    c1: 3
    ck: 12
    c2m: 15
    c2r: 25
    c3: 27
    cr: 10
  variants:
    optimum_cr_5: {cr: 5}
    optimum_cr_11.5: {cr: 11.5}
    optimum_k_1: {k: 1}
    optimum_k_2: {k: 2}
    optimum_alpha_0: {alpha: 0}
    type_one_dominant: {rates: [2, 0.5, 0.3], p: 0.7, fading: 0, ck: 40, k: 3}
  ages: [0.1, 0.3, 0.5, 1]
  printed_age: 1.44
  preventive_costs: [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 11.5]
