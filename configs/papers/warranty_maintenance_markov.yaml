kind: script
title: Maintenance under a failure-free warranty (Niwas, 2018)
script: ../../experiments/papers/warranty_maintenance_markov.py
inputs:
  base:
    lam: 0.01    # failure under warranty
    lam1: 0.02   # failure beyond it
    lam2: 0.04   # failure of a degraded unit
    lam_m: 0.04  # start of preventive maintenance
    alpha: 0.003 # end of the warranty
    mu: 0.2      # repair under warranty
    mu1: 0.1     # repair beyond it
    mu2: 0.4     # end of preventive maintenance
    h: 0.5       # end of an inspection
    p: 0.6       # chance that an inspected unit can be repaired
    K1: 500      # revenue per unit of up time
    K2: 150      # cost per unit of time beyond the warranty
    w: 3         # length of the warranty, in the cost
  times: [10, 11, 12, 13, 14, 15, 16, 17]
  focus: 15 # the time at which variants and derivatives are compared
  reliability_changes: {lam: 0.03, lam1: 0.04, alpha: 0.005, lam_m: 0.06}
  profit_changes: {K2: 100, mu2: 0.45, alpha: 0.006, h: 0.7, lam2: 0.02}
  derivatives: [lam, alpha, mu, mu2, h, lam2]
  availability_times: [10, 17, 100, 1000]
  erlang_stages: 3
  erlang_times: [10, 100]
