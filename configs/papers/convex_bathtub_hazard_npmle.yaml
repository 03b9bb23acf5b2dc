kind: script
title: A convex hazard against parametric bathtubs (Fani and Ghoreyshi, 2017)
script: ../../experiments/papers/convex_bathtub_hazard_npmle.py
inputs:
  dataset: aarset
  ages: [1, 18, 50, 72, 82, 85]
  ranks: [5, 10, 25, 40]
  shapes: [2, 5, 20, 100, 1000]  # held in turn in the exponentiated Weibull
  beta_modified: {t: 30, a: 0.5, b: 2, alpha: 0.01, gamma: 0.8, lambda: 0.02}
  # The test law of the paper's simulation, and the mean of the exponential law that it is compared with.
  bathtub: {alpha: 100, beta: 0.3}
  bathtub_ages: [1, 30, 90]
  rival_mean: 40
