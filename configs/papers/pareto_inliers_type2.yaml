kind: script
title: A Pareto II law with inliers at 0 and 1 (Bavagosai and Muralidharan, 2018)
script: ../../experiments/papers/pareto_inliers_type2.py
files:
  earthquake: data/earthquake_loss_ratio.csv
  nfhs3: data/nfhs3_child_deaths.csv
  forest: data/forest_burnt_area.csv
  snowfall: data/snowfall.csv
inputs:
  # How many of the largest values are censored.
  censored: {earthquake: 1, nfhs3: 5, forest: 1, snowfall: 2}
  # Table 4: where the density and the survival function are estimated.
  points: {earthquake: [10, 15, 40], snowfall: [25, 50, 100]}
