kind: system
title: A unit in series with a parallel pair, from simulated records
# The plant of Sharma, Kumar and Sharma: A in series with B and C in parallel, and one repairer.
# The records are SIMULATED (see data/README.md). Under the laws that made them, this model has
# availability 0.4548, MTTF 1.381 and profit 53.74.
laws:
  life_a: {dist: weibull, data: data/simulated_life_a.csv}
  life_b: {dist: weibull, data: data/simulated_life_b.csv}
  life_c: {dist: weibull, data: data/simulated_life_c.csv}
  repair_a: {dist: weibull, data: data/simulated_repair_a.csv}
  repair_b: {dist: weibull, data: data/simulated_repair_b.csv}
  repair_c: {dist: weibull, data: data/simulated_repair_c.csv}
shared: [shape]
initial: working
up: [working, B, C]
transitions:   # a state lists the failed units, the one in repair first
  - [working, A, life_a]
  - [working, B, life_b]
  - [working, C, life_c]
  - [B, working, repair_b]
  - [B, BC, life_c]
  - [B, BA, life_a]
  - [C, working, repair_c]
  - [C, CB, life_b]
  - [C, CA, life_a]
  - [A, working, repair_a]
  - [BC, C, repair_b]
  - [BA, A, repair_b]
  - [CB, B, repair_c]
  - [CA, A, repair_c]
# As in the paper, every clock restarts at every move. Units that keep their age would have
# availability 0.328 and MTTF 0.90: see docs/state-models.md.
continuing: []
profit: {revenue: 200, busy: [A, B, C, BC, BA, CB, CA], busy_cost: 50}
bootstrap: 1000
posterior: {method: importance, draws: 2000}   # quicker than the default, nuts, and sound with this many records
