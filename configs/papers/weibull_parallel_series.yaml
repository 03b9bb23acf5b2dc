kind: script
title: A unit in series with a parallel pair, with Weibull times (Sharma, Kumar and Sharma)
script: ../../experiments/papers/weibull_parallel_series.py
inputs:
  # Each law is S(t) = exp(-rate t^shape). The rates are of the lives of A, B and C, and then of their repairs.
  rates: [0.9, 0.1, 1.5, 0.5, 0.5, 1.0]
  life_rates_of_b: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
  repair_rates_of_b: [0.5, 1.0, 1.5]
  records: 100  # for each law
  # The paper prints no shape, prices, data or priors. All that follows is illustrative.
  shape: 2.0
  other_shapes: {"1": 1.0, half: 0.5}
  prices: {revenue: 200, busy: 50, repair: 20}
  times: [0.5, 1.0, 2.0]
  totals: [105, 1040, 70, 190, 215, 96]  # the sum of t^shape over each sample
  prior: {shape: 2.0, rate: 1.0}  # a gamma law for each rate
  draws: 16384  # a power of 2
  paths: {replicates: 30000, horizon: 40}
