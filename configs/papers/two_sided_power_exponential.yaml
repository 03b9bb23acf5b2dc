kind: script
title: The two-sided power exponential law (Jilesh and Aifoona Ahammed, 2021)
script: ../../experiments/papers/two_sided_power_exponential.py
inputs:
  # Table 1.
  alphas: [0.5, 1, 2, 3, 4, 5]
  thetas: [0.3, 0.5, 0.8]
  example: {alpha: 2, theta: 0.5, times: [0.4, 1.5], probabilities: [0.2, 0.9], ages: [0.3, 1.0]}
  # The paper's p-value is exact for its first data set and asymptotic for its second.
  datasets:
    kevlar: {name: kevlar_fatigue, p_value: exact}
    carbon: {name: carbon_fibres, p_value: asymp}
    windshield: {name: windshield_failures, p_value: exact}
  # Made-up lives whose best alpha is below 1.
  early_failures: [0.002, 0.01, 0.04, 0.09, 0.3, 0.8, 1.9, 2.8, 4.1, 6.5]
  # In the manner of Table 2, which does not say how its parameters are paired.
  study: {alpha: 2, theta: 0.5, sizes: [100, 200, 300, 400, 500], replicates: 500}
