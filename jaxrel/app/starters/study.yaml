kind: study
title: How well 30 units on test estimate a Weibull law
law: {dist: weibull, params: {shape: 1.5, scale: 100}}
sizes: [30]
censoring: {scheme: type1, time: 120}   # or a list of schemes, such as {scheme: type2, share: 0.6}
quantities: {b_lives: [10]}
replicates: 2000                        # for each case
level: 0.95
seed: 0
# To compare true values and estimators:
# sweep: {shape: [0.8, 1.5]}
# estimators:
#   ML: {interval: profile}
#   MPS: {method: spacings}
#   Bayes: {method: bayes, priors: {shape: reciprocal, scale: reciprocal}}
