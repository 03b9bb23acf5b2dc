# When to overhaul a skid that needs its controller and two of three pump trains. The records are simulated.
kind: system
title: Overhaul age of a pump skid
laws:
  pump: {dist: weibull, data: data/simulated_skid_pumps.csv}
  seal: {dist: weibull, data: data/simulated_skid_seals.csv}
  controller: {dist: exponential, params: {scale: 120000}}  # hours, taken as known
blocks: {pump_a: pump, pump_b: pump, pump_c: pump, seal_ab: seal, seal_c: seal}
diagram:
  series:
    - controller
    - k: 2
      k_out_of_n:
        - series: [pump_a, seal_ab]  # trains a and b share one seal system
        - series: [pump_b, seal_ab]
        - series: [pump_c, seal_c]
times: [2000, 4000, 8000]
maintenance: {policy: age, preventive_cost: 12000, failure_cost: 70000}
bootstrap: 400  # each refit, like each posterior draw, searches for its own best age
posterior: 0    # for a posterior too, write `importance`
