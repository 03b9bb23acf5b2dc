kind: script
title: Lomax lives at constant stresses under progressive censoring (Kamal, 2021)
script: ../../experiments/papers/lomax_constant_stress_alt_progressive.py
files:
  record: data/lomax_accelerated.csv
inputs:
  use: 110
  stresses: [150, 220, 250]
  # psi0, vartheta and phi.
  settings: [[1.2, 0.75, 0.5], [1.5, 0.5, 0.8]]
  age: 2
  # Units and failures at each stress. Scheme 1 removes at the first failure; scheme 2 removes one at each.
  first_scheme: {units: 60, failures: 45}
  second_scheme: {units: 50, failures: 25}
  replicates: 10000
