kind: script
title: Best linear unbiased estimators from half-normal k-records (Dastbaravarde, Zakerzadeh and Manouchehri, 2017)
script: ../../experiments/papers/half_normal_k_record_blue.py
inputs:
  orders: [1, 2, 3, 4, 5] # the values of k
  last: 9                 # the records are R_0 to R_last
  example: {k: 2, n: 4}   # whose estimators' covariance is reported
