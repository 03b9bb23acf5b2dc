kind: spares
title: Spare seals for a year, from made-up records
law:
  # For your own records, replace `times` and `running` by `data: lives.csv`. For a law that
  # is known, replace them by `params: {shape: 2, scale: 5000}`.
  dist: weibull
  unit: hours
  times: [1450, 2100, 2680, 3050, 3400, 3920, 4300, 4750, 5200, 5900, 6600, 7900]   # to failure
  running: [1200, 2500, 4100, 6000]                                                 # have not failed
horizon: 8760       # the time that the stock must last
units: 24           # places, each with one part; add `ages` if those parts are not new
confidence: 0.95    # the wanted probability of no shortage
seed: 0
