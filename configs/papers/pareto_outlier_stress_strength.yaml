kind: script
title: Stress-strength reliability of Pareto laws with outliers (Jabbari Nooghabi, 2017)
script: ../../experiments/papers/pareto_outlier_stress_strength.py
inputs:
  theta: 1  # the threshold of the stress
  beta: 1.5 # an outlier's threshold is beta times theta
  alpha: 3  # the shape of the stress
  curve: {nu: 2, share: 0.3, thresholds: [1, 2]}
  # Table 1, in which the strength's threshold is theta. The first two designs are reported by name.
  designs:
    - {n: 6, m: 10, k: 1, R: 0.5}
    - {n: 10, m: 30, k: 3, R: 0.8}
    - {n: 6, m: 10, k: 1, R: 0.8}
    - {n: 6, m: 10, k: 3, R: 0.5}
    - {n: 6, m: 10, k: 3, R: 0.8}
    - {n: 10, m: 30, k: 1, R: 0.5}
    - {n: 10, m: 30, k: 1, R: 0.8}
    - {n: 10, m: 30, k: 3, R: 0.5}
  # A made-up sample: the paper has none.
  stresses: [1.04, 1.11, 1.19, 1.27, 1.38, 1.55, 1.62, 1.9, 2.35, 3.1]
  strengths: [2.1, 2.25, 2.5, 2.9, 3.3, 4.2, 5.6, 8.4]
  outliers: 2
  threshold: 2 # of the strength
  guess: 0.85  # the reliability to shrink towards
