kind: script
title: Predicting the life of a k-out-of-n:F system with one outlier (Khatib Astane, 2017)
script: ../../experiments/papers/k_out_of_n_outlier_prediction.py
files:
  components: data/outlier_components.csv
inputs:
  # The system fails at failure number `fatal`, and `seen` have happened. Laws are Weibull: [shape, scale].
  # The paper's rates, theta = 0.5 and alpha theta = 0.1, are the scales 2 and 10.
  cases:
    predict_r3: {seen: 3, fatal: 5, usual: [1, 2], outlier: [1, 10]}
    predict_r4: {seen: 4, fatal: 5, usual: [1, 2], outlier: [1, 10]}
    predict_last: {seen: 3, fatal: 10, usual: [1, 2], outlier: [1, 10]}
    no_outlier: {seen: 3, fatal: 5, usual: [1, 2], outlier: [1, 2]}
    weibull: {seen: 3, fatal: 5, usual: [1.5, 4], outlier: [1, 10]}
