kind: system
title: Two pumps and one repairer, from made-up records
unit: hours
laws:
  # For your own records, replace `times` and `running` by `data: lives.csv`: a table with the
  # columns time and event (1 failed, 0 still running). Its path is relative to this file.
  life:
    dist: exponential
    times: [212, 340, 505, 688, 731, 954, 1180, 1422, 1630, 2075]   # hours to failure
    running: [900, 1500, 2200]                                      # ages of units that have not failed
  repair:
    dist: exponential            # for lognormal or weibull repairs, add `continuing: [repair]`
    times: [3.5, 5, 6, 8, 8.5, 11, 14, 19, 26, 41]
initial: both
up: [both, one]
transitions:                     # [from, to, a law or a rate]; one pump runs and one stands by
  - [both, one, life]
  - [one, none, life]
  - [one, both, repair]
  - [none, one, repair]
profit: {revenue: 120, failure_cost: 5000, busy: [one, none], busy_cost: 40}
level: 0.95
bootstrap: 2000                  # refits; 0 for none
posterior: 1000                  # draws from each of 4 chains; 0 for none
seed: 0
