kind: script
title: A repairable system with several failure modes (Joseph, 1997)
script: ../../experiments/papers/multistate_repairable_failure_modes.py
inputs:
  # Section 2.4: the failure rate and the repair rate of each mode.
  failure: [2, 3]
  repair: [1, 5]
  times: [0.1, 0.5, 2.0]
  laplace_at: 1.5
  mission: 1.0
  gradient_at: 0.5
  # Two systems beyond the thesis: one with a repeated eigenvalue, one with rates over seven decades.
  repeated: {failure: [0.1, 0.2, 0.3], repair: [2, 2, 2], t: 0.7}
  stiff: {failure: [1.0e-5, 0.002], repair: [0.01, 50], t: 200}
