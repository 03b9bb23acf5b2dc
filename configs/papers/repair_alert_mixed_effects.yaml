kind: script
title: Random preventive maintenance under mixed effects (Atlekhani and Doostparast, 2017)
script: ../../experiments/papers/repair_alert_mixed_effects.py
files:
  belts: data/transmission_belts.csv
inputs:
  covariate: prodt
  group: dust
  powers: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10] # k in the alert function t^k
  tested_power: 8
  point: {t: 42, mu: 3.5, sigma: 0.5}
  printed: # rows of Table 3
    - {k: 1, beta0: 2.51, beta1: -1.09285, sigma: 0.483172, sigma_u: 0.8915}
    - {k: 8, beta0: 2.87199, beta1: -1.02092, sigma: 0.4765, sigma_u: 3.6889}
  regrouped: {group: rcomp, k: 2}
