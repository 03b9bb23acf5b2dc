kind: fleet
title: Eight compressors (made-up data)
# For your own records, replace `histories` by `data: orders.csv` and `asset: COLUMN`: work orders,
# rows of (start, stop], or each asset's age at each failure. With dates, add `as_of: 2025-12-31`.
histories:                   # the age at each failure, and the age to which the asset was observed
  K-1: {end: 12000, failures: [2921, 4624, 6895, 8061, 10142, 10180, 11308]}
  K-2: {end: 9000, failures: [3589, 3763, 4923, 5538, 6965, 8243, 8276]}
  K-3: {end: 12000, failures: [1403, 4066, 4705, 6453, 6588, 8215, 9155, 9500]}
  K-4: {end: 9000, failures: [1490, 2291, 5874, 7342, 7741]}
  K-5: {end: 10500, failures: [1401, 4841, 5084, 7913, 8403, 8452, 9702]}
  K-6: {end: 12000, failures: [921, 2194, 3818, 3827, 5804, 6499, 7287, 9452, 10292, 10976]}
  K-7: {end: 10500, failures: [874, 4696, 4723, 6488, 8309, 8338, 10412]}
  K-8: {end: 9000, failures: [2140, 3888, 5125, 7701, 7850, 8442]}
unit: hours
dist: weibull                # the life of a new asset, for renewal and imperfect repair
at: [5000]                   # further ages at which to give the MTBF
level: 0.95
