kind: script
title: Two competing Weibull risks with falling and rising hazards (Gupta, Ranjan and Upadhyay, 2018)
script: ../../experiments/papers/bi_weibull_competing_risks.py
inputs:
  dataset: voltage_endurance
  start: [600, 350, 0.7, 4.0]                # theta1, theta2, beta1, beta2: for the fits and for one step of EM
  printed: [1209.506, 343.841, 0.629, 5.592] # the paper's estimate, at which the measures are evaluated
  ages: [80, 100, 150, 200]
  prior: {a: 5.0, b: 600.0, c: 6.0, d: 5.0e+8, beta2_upper: 7.0}
