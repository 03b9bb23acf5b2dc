kind: script
title: Acceptance plans for the Marshall-Olkin extended inverted Kumaraswamy law (Gillariose and others, 2021)
script: ../../experiments/papers/moe_inverted_kumaraswamy_test_plan.py
files:
  software: data/wood_software.csv
  simulated: data/inverted_kumaraswamy_simulated.csv
inputs:
  shapes: [2, 2, 2] # alpha, beta, gamma
  confidences: [0.75, 0.9, 0.95]
  most_failures: 10
  times: [1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4]
  ratios: [2, 4, 6, 8, 10, 12]
  producer_risk: 0.05
  example: {scale: 1000, time: 1250, confidence: 0.9, failures: 2}
  # Three plans of Table 4, at their printed sizes.
  printed_plans: {units: [9, 10, 15], failures: [2, 2, 2], time: [1, 1.25, 1]}
