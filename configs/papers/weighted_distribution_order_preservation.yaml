kind: script
title: Orders and ageing classes under weighting (Velayati-Yazdsefat and Salehi, 2017)
script: ../../experiments/papers/weighted_distribution_order_preservation.py
inputs:
  # The paper has no numbers.
  weibull: {shape: 2, scale: 1}
  times: [0.5, 1.5]
  star_shaped: {x: 1, age: 0.5}
  rate: 0.5
  # Each law is an exponential of this scale, weighted by up to three terms [c, p, r] for c x^p exp(r x).
  comparisons:
    laplace_before:
      label: Exponential against gamma
      x: {scale: 1, weight: [[1, 0, 0]]}
      y: {scale: 0.5, weight: [[1, 1, 0]]}
    laplace_after:
      label: The same, weighted (Theorem 3.3)
      x: {scale: 1, weight: [[1, 0, 0], [-1, 1, 0], [0.5, 2, 0]]}
      y: {scale: 0.5, weight: [[0.75, 1, 0], [-0.5, 2, 0], [0.5, 3, 0]]}
    nbul_counterexample:
      label: Used against new (Theorem 3.8)
      x: {scale: 1, weight: [[0.4, 0, 0.2], [0.2, 0, 0.6]], age: 2}
      y: {scale: 1, weight: [[0.4, 0, 0.2], [0.2, 0, 0.6]]}
