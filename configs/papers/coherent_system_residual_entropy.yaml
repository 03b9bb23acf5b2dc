kind: script
title: Residual entropy of coherent systems (Chahkandi and Toomaj, 2017)
script: ../../experiments/papers/coherent_system_residual_entropy.py
inputs:
  # The minimal path sets of the four systems of section 2.
  paths:
    T1: [[X1], [X2, X3, X4]]
    T2: [[X1], [X2, X3], [X3, X4]]
    T3: [[X1, X2], [X1, X3], [X2, X3], [X4]]
    T4: [[X1], [X2], [X3], [X4]]
  # Example 2.3 and Figure 1: Weibull components of scale 1.
  system: T3
  failed: 1
  shapes: [0.2, 2]
  ages: [0.5, 1, 2, 5]
  curve: [0.1, 5, 25]
  # The bounds, and the numbers that may have failed in cases II and III.
  cases: {shape: 2, age: 1, II: [1, 2], III: [0, 1, 2]}
