kind: study
title: Bias, RMSE and coverage of censored Weibull fits
law: {dist: weibull, params: {shape: 1.5, scale: 100}}
sizes: [20, 80]
censoring: {scheme: type1, time: 106}   # a third of the units outlive the test
quantities: {b_lives: [10]}
replicates: 50000
seed: 0
