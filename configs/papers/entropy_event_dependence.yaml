kind: script
title: Entropy as a measure of the dependence of two events (Iliev, 2021)
script: ../../experiments/papers/entropy_event_dependence.py
inputs:
  # The Sheffield smallpox example. Rows: A and not A. Columns: B and not B.
  # The text lacks its table; these counts give the printed probabilities.
  counts: [[3951, 200], [278, 274]]
  points: 201
