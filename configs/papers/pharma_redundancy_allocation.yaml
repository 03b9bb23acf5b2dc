kind: script
title: Redundancy allocation in a pharmaceutical plant (Dahiya, Garg, Kumar and Devi, 2021)
script: ../../experiments/papers/pharma_redundancy_allocation.py
inputs:
  # Table 1.
  names: [stirrer, colloid mill, filling machine]
  reliability: [0.9652, 0.8261, 0.97]
  cost: [22444, 85000, 118000]
  budget: 335000
  least_gain: 0.0001
