kind: replacement
title: When to replace a bearing, from made-up records
unit: hours
law:
  # For your own records, replace `times` and `running` by `data: lives.csv`.
  # For a known law, replace them by `params: {shape: 2.5, scale: 1200}`.
  dist: weibull
  times: [410, 560, 690, 780, 850, 930, 1010, 1090, 1180, 1290, 1420, 1610]   # hours to failure
  running: [500, 900, 1300]                                                   # ages of units that have not failed
policy: age             # or block; or periodic, with `repair_cost` in place of `failure_cost`
preventive_cost: 200
failure_cost: 1500      # the whole cost of a replacement at failure, lost production included
bootstrap: 1000         # refits for the intervals; 0 for the delta method alone
