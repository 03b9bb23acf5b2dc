kind: study
title: How well 30 units on test estimate a Weibull law
law: {dist: weibull, params: {shape: 1.5, scale: 100}}
sizes: [30]
censoring: {scheme: type1, time: 120}   # or complete, type2 (failures), random (law)
quantities: {b_lives: [10]}
replicates: 2000                        # for each size
level: 0.95
seed: 0
