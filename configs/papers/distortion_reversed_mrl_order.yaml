kind: script
title: Coherent systems in the reversed mean residual life order (Khaleghpanah Nooghabi, Rezaei and Chahkandi, 2017)
script: ../../experiments/papers/distortion_reversed_mrl_order.py
inputs:
  shapes: [2, 5]  # of Weibull components with scale 1. The first is the paper's
  age: 1
  horizon: 6
  u: 0.3
  chain: [3, 8, 1, 7, 6, 5, 2, 4]  # Theorem 2.5 as printed
  clayton: 2
