kind: script
title: Series and parallel systems of generalized exponential components (Bashkar, Torabi and Dolati, 2017)
script: ../../experiments/papers/generalized_exponential_system_orders.py
inputs:
  # Example 2.3: the common shape, and two pairs of the rates of X and of X*.
  alpha: 0.6
  pairs:
    - [[1, 5.5], [2, 3]]
    - [[1, 2.25], [1.1, 2.14]]
  times: [0.1, 0.5, 2]
  far_time: 20
  # The paper gives no numbers for its theorems.
  theorem_2_1: {rate: 1, shapes: [[0.5, 3], [1.5, 2.5]]}
  theorem_2_4: {alpha: 2, rates: [[0.5, 3], [1.5, 2.5]]}
