kind: script
title: The stability of two stations in series with feedback (Morozov and Tsitsiashvili, 2018)
script: ../../experiments/papers/tandem_queue_feedback_stability.py
inputs:
  # The paper has no numerical example. An arrival is admitted if the second station holds at most `threshold`.
  single: {servers: [1, 1], service: [1.0, 2.0], threshold: 2}
  multiple: {servers: [2, 3], service: [1.0, 1.0], threshold: 3}
  arrival: 2.0
  room: 60 # where the second queue is cut off; the first is unlimited
