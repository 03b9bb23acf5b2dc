kind: script
title: The Gini-type ageing index (Parsa, Di Crescenzo and Jabbari, 2017)
script: ../../experiments/papers/gini_type_ageing_index.py
inputs:
  horizon: 6
  cases:  # each with up to four ages
    weibull: {law: weibull, parameters: [[2.5, 3]], t: 1.7}
    lomax: {law: lomax, parameters: [[1.5, 2]], t: 3}
    gompertz: {law: gompertz, parameters: [[1, 0.5]], t: 3}
    loglogistic: {law: loglogistic, parameters: [[2, 0.5]], t: 3}
    bathtub: {law: bathtub, parameters: [[0.5, 2, 1]], t: [1, 3, 6]}
    sign_change: {law: cubic, parameters: [[0]], t: [0.5, 1, 2]}
    positive_but_not_ifr: {law: cubic, parameters: [[0.2]], t: [0.5, 1, 2]}
    power: {law: power, parameters: [[0.3], [0.7]], t: 0.6}
