kind: script
title: Laplace quantile regression of inflated survival data (Aslani Akhore Oleiayi and Saberi, 2017)
script: ../../experiments/papers/laplace_quantile_regression_inflated.py
inputs:
  example: {mu: 0.3, sigma: 0.7, tau: 0.25, log_times: [-1.0, 0.5, 2.0]}
  # Normal coefficients, and an inverse gamma sigma.
  prior: {variance: 100, shape: 1.5, scale: 0.05}
  # The next two sets of data are made up.
  inflated:
    log_time: [2.1, 3.4, 4, 2.8, 4, 3.7, 4, 3.1]
    x: [0.1, 0.5, 0.9, 0.3, 0.2, 0.8, 0.6, 0.4]
    log_c: 4
    beta: [2.2, 2]
    gamma: [1, -4]
    sigma: 0.2
    tau: 0.5
  censored:
    log_time: [2.1, 3.4, 3.6, 2.8, 2.5, 3.7, 3.9, 3.1, 2.9, 3.3, 2.6, 3.0]
    event: [1, 1, 0, 1, 1, 1, 0, 1, 0, 1, 1, 1]
    tau: 0.5
  # Section 5, for one simulated sample. The paper does not give c.
  design: {n: 100, beta: [3, 3, 3], gamma: [1, -4, 1], error_sd: 0.5, log_c: 8, taus: [0.1, 0.5, 0.9]}
