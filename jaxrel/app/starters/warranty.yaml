kind: warranty
title: Warranty claims, from a made-up Nevada chart
# For your own records, replace `chart` by `data: returns.xlsx`: a chart like this one, or rows
# with the dates of sale and return and then `as_of: 2025-12-31`. Its path is relative to this file.
chart: |
  Lot,    Shipped, Feb-25, Mar-25, Apr-25, May-25, Jun-25, Jul-25, Aug-25, Sep-25
  Jan-25, 900,     2,      3,      5,      4,      8,      7,      9,      8
  Feb-25, 1050,    -,      1,      4,      7,      6,      9,      8,      12
  Mar-25, 980,     -,      -,      3,      2,      6,      7,      6,      10
  Apr-25, 1200,    -,      -,      -,      2,      6,      5,      9,      8
  May-25, 1150,    -,      -,      -,      -,      1,      5,      8,      6
  Jun-25, 1300,    -,      -,      -,      -,      -,      4,      4,      9
  Jul-25, 1100,    -,      -,      -,      -,      -,      -,      2,      5
  Aug-25, 1250,    -,      -,      -,      -,      -,      -,      -,      3
  Sep-25, 1200,    -,      -,      -,      -,      -,      -,      -,      -
dist: weibull                  # list several, and the best by AIC makes the forecast
limit: 12                      # months of warranty
periods: 12                    # months to forecast
shipments: [1200, 1200, 1300]  # units to be shipped in the coming months
cost: 85                       # of one claim
level: 0.9
seed: 0
