kind: script
title: A network with two server pairs and copula repair (Tukur, Ibrahim, Isa and Yusuf, 2021)
script: ../../experiments/papers/dual_server_network_copula_repair.py
inputs:
  # Failure rates: first and second server of each pair, load balancer, client, central server.
  failure: {ls1: 0.0001, ls2: 0.0002, ls3: 0.0003, ls4: 0.0004, lB: 0.0005, lC: 0.0006, lcs: 0.0007}
  phi: 1.0 # repair of a degraded state
  copula: {x: 1.0, theta: 1.0}
  times: [0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100]
  reported_times: [10, 50, 90]
  physical_times: [100, 1000]
  varied_rates: [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09]
  profit_times: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
  revenue: 1.0
  running_costs: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
