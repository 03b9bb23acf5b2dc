kind: script
title: Estimation under joint progressive first-failure censoring (Ahmadi, 2017)
script: ../../experiments/papers/joint_progressive_first_failure.py
files:
  record: data/air_conditioning_joint.csv
  complete: data/air_conditioning.csv
inputs:
  scheme: {groups: [6, 9], group_sizes: [4, 3], removals: [1, 1, 1, 1, 1, 1, 2]}
  planes: [7914, 7913]
  # Gamma priors on the two failure rates.
  prior_shape: [1, 2]
  prior_rate: [1, 2]
  # The constants of the LINEX and general entropy losses.
  constants: [-2, 2]
