# An invented pair of units. A repair takes a fixed time, and goes on if the other unit fails meanwhile.
kind: markov
title: Two units with a fixed repair time
parameters: {lam: 2e-3, hours: 24}
laws:
  repair: {dist: deterministic, params: {value: hours}}
initial: both
up: [both, one]
transitions:
  - [both, one, 2 * lam]
  - [one, none, lam]
  - [one, both, repair]
  - [none, one, repair]
continuing: [repair]
profit: {revenue: 120, failure_cost: 5000, busy: [one, none], busy_cost: 40, visit_cost: 300}
