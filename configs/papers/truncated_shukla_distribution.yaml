kind: script
title: The truncated Shukla law (Shukla and Shanker, 2021)
script: ../../experiments/papers/truncated_shukla_distribution.py
inputs:
  # Tables 5 to 7. Each truncated law is cut at the least and the greatest observation.
  datasets: [aluminium_fatigue_minus65, aircraft_window_glass, carbon_fibre_20mm]
  example: {theta: 0.5, alpha: 1.5, lower: 1, upper: 10, x: 4}
  far_tail: {theta: 2, alpha: 3, lower: 40, upper: 45, x: 40.5}
