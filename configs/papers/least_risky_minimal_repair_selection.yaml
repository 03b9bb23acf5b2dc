kind: script
title: Selection of the least risky minimal repair system (Amini, 2017)
script: ../../experiments/papers/least_risky_minimal_repair_selection.py
inputs:
  # Section 4
  scales: [110, 120, 100, 105, 130, 140, 120, 110, 125, 100]
  shapes: [15, 10, 20, 12, 15, 10, 20, 30, 25, 25]
  repairs: [4, 6, 3, 8, 5, 3, 6, 7, 4, 5]
  demands: # a system qualifies if its hazard at t0 is at most h0 and its mean life at least mu0
    - {h0: 20, mu0: 110, t0: 150}
    - {h0: 10, mu0: 100, t0: 200}
  epsilons: [0.1, 0.01, 0.001]
  replicates: 1000
  # Illustrative repair times, not from the paper
  example:
    times: [[62, 95, 118, 131, 150], [88, 120, 139, 171], [35, 58, 77, 90, 104, 112]]
    demand: {h0: 0.03, mu0: 70, t0: 100}
    epsilon: 0.001
