kind: script
title: The signature with ties of a network (Zarezadeh and Siavashi, 2017)
script: ../../experiments/papers/network_t_signature.py
inputs:
  # A link is the pair of its nodes' letters.
  networks:
    bridge: [ab, ac, bc, bd, cd]  # Example 3.1
    series_parallel: [ab, bd, bd]
    wheel: [ab, ac, bd, cd, ae, be, ce, de]  # the size of Example 3.2, whose graph is not available
  terminals: [a, d]
  sizes: [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
  poisson_mean: 2
