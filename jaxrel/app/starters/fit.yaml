kind: fit
title: Aircraft windshields, in thousands of hours
# For your own records, replace `dataset` by `data: lives.csv`: a table with the columns
# time and event (1 failed, 0 still running). Its path is relative to this file.
dataset: windshield_failures
dist: [weibull, lognormal]   # leave out to rank all the common families
quantities:
  b_lives: [10, 50]          # the ages by which these percentages have failed
  mean: true
  reliability: [1, 3]        # at these ages
level: 0.95
bootstrap: 0                 # refits of the best family, such as 10000
# confidence: 0.9            # in place of `level`, for one-sided bounds
interval: delta              # or profile, for likelihood-ratio bounds
seed: 0
