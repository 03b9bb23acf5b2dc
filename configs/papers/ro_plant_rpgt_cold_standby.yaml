kind: script
title: A reverse osmosis plant with cold spares (Agrawal, Garg, Kumar and Kumar, 2021)
script: ../../experiments/papers/ro_plant_rpgt_cold_standby.py
inputs:
  # Tables 3 to 7: all four units share one failure rate and one repair rate.
  failure_rates: [0.1, 0.2, 0.3]
  repair_rates: [0.5, 0.6, 0.7]
  revenue: 2000   # per unit of up time
  busy_cost: 50   # per unit of the repairer's time
  visit_cost: 100 # per inspection
  # One plant in detail. The order is multimedia filter, cartridge filter, pump, RO unit.
  failure: [0.1, 0.1, 0.1, 0.1]
  repair: [0.5, 0.5, 0.5, 0.5]
  times: [1, 5, 10]
