kind: script
title: Cold standby under stress, from progressively censored samples (Hassan, 2021)
script: ../../experiments/papers/glfr_standby_stress_strength.py
files:
  insulation: data/insulation.csv
inputs:
  point: {x: 0.8, rate: 0.5, slope: 1, power: 2}
  # Tables 1 to 3. A set is [the powers of the strengths, those of the stresses]. With the rate and slope known, no
  # result depends on them.
  sets:
    - [[1, 1], [1, 1]]
    - [[1, 2], [2, 3]]
    - [[3, 2], [1.5, 2.5]]
  series: 3 # units in each subsystem of the last set
  schemes:
    - [0, 0, 0, 0, 0, 0, 0, 0, 0, 20]
    - [20, 0, 0, 0, 0, 0, 0, 0, 0, 0]
    - [2, 2, 2, 2, 2, 2, 2, 2, 2, 2]
  priors: [[0, 0], [2, 1], [3, 2]] # shape and rate of a gamma law
  replicates: 1000
  resamples: 1000
  level: 0.95
  # Tables 4 and 5
  subsystems: 2
  # The paper gives no censored samples, so these are made from the insulation data.
  censored:
    rate: 0.02
    slope: 1e-5
    prior: [2, 1]
    strength: {times: [12.3, 16.9, 24.4, 28.6, 70.7, 95.5, 98.1, 151.9], removals: [0, 1, 0, 1, 1, 0, 1, 0]}
    stress: {times: [18.5, 21.7, 35.1, 40.5, 42.3, 48.7, 79.4, 86.0], removals: [0, 0, 0, 0, 0, 0, 0, 4]}
