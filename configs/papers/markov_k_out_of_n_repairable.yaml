kind: script
title: A Markovian k-out-of-n system with independent repair (Joseph, 1997, Chapter 3)
script: ../../experiments/papers/markov_k_out_of_n_repairable.py
inputs:
  # The chapter has no numbers, so the rates are chosen here. k is the number of units needed.
  parallel: {k: 1, n: 2, failure_rate: 0.1, repair_rate: 1.0}
  engine: {k: 6, n: 8, failure_rate: 0.05, repair_rate: 0.5}
  unrepaired: {k: 2, n: 4, failure_rate: 0.2, repair_rate: 0.0}
  stiff: {k: 5, n: 10, failure_rate: 0.0001, repair_rate: 1.0}
  state_times: {parallel: 2.0, engine: 3.0}
  missions: {parallel: 50.0, engine: [1.0, 10.0, 100.0], unrepaired: 3.0}
  horizon: 100.0 # of the figure
