kind: script
title: Log-odds rates of laws with survival exp(-alpha k(t)) (Khorashadizadeh, 2017)
script: ../../experiments/papers/log_odds_rate_general_family.py
inputs:
  alpha: 1.5
  theta: 2
  age: 0.8
  burr: {alphas: [2, 0.5], ages: [0.5, 1, 2]}
  proportional: {alpha: 1, age: 1}
  gompertz_alphas: {strength: 0.5, stress: 1.5}
  # Made-up samples: the paper has no data.
  strengths: [0.62, 0.95, 1.18, 1.31, 1.47, 1.73, 2.05, 2.4]
  stresses: [0.21, 0.44, 0.58, 0.8, 0.93, 1.12, 1.55]
