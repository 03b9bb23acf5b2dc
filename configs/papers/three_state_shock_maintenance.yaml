kind: script
title: Shock-based maintenance of a three-state network (Ashrafi, 2017)
script: ../../experiments/papers/three_state_shock_maintenance.py
inputs:
  # The paper's figure is missing. This ring has the signature that it prints.
  links: [[a, b], [a, c], [b, d], [c, d]]
  terminals: [a, b, d]
  damages: [0.15, 0.05, 0.01]
  prices: {planned: 200, failure: 250, component: 2, partial: 500, full: 1000}
  joint_at: [2, 5]
  shocks: 30
  curve_shocks: 8
