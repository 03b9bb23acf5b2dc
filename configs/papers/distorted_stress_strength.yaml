kind: script
title: Stress-strength reliability under environmental factors (Pakdaman and Ahmadi, 2017)
script: ../../experiments/papers/distorted_stress_strength.py
inputs:
  # The paper gives no theta or powers for its Figures 2 and 3.
  mu: 0.5
  theta: 2.0
  powers: [0.5, 2.0]
  time: 1.0
  # Each signature is proportional to its list.
  signatures: {C1: [1, 4, 9, 16, 25], C2: [16, 8, 4, 2, 1]}
  count: {strength_rates: [0.5, 1.0, 2.0], stress_rate: 2.0, margin: 0.1, power: 0.5}
