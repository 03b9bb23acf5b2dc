kind: script
title: RAMD analysis of a computer-based test network (Sanusi, Yusuf and Hussain, 2021)
script: ../../experiments/papers/ramd_computer_based_test_network.py
inputs:
  # Rates are per hour. A design is [units needed, units in all, standby].
  subsystems:
    clients:          {failure: 0.002,  repair: 0.35,  equations: [1, 3, hot],  prose: [2, 3, hot], swept: [0.001, 0.005]}
    load balancer:    {failure: 0.0015, repair: 0.40,  equations: [1, 1, hot],  prose: [1, 1, hot], swept: [0.0009, 0.004]}
    database servers: {failure: 0.005,  repair: 0.082, equations: [1, 2, cold], prose: [1, 2, hot], swept: [0.0008, 0.01]}
    central server:   {failure: 0.032,  repair: 0.95,  equations: [1, 1, hot],  prose: [1, 1, hot], swept: [0.01, 0.065]}
  times: [0, 10, 20, 30, 40, 50, 60, 70, 80, 90]
  quoted_times: [10, 50, 90]
  sweep_time: 50
  availability_times: [1, 10, 50]
