kind: markov
title: Two pumps and one repairer
unit: hours
parameters: {lam: 1e-3, mu: 0.1}   # rates per hour
initial: both
up: [both, one]
transitions:                       # [from, to, rate]
  - [both, one, 2 * lam]
  - [one, none, lam]
  - [one, both, mu]
  - [none, one, mu]
times: [10, 100, 1000]
sweep:                             # optional: solve again at each of these values
  mu: {from: 0.01, to: 1, points: 50, spacing: log}
