kind: script
title: Bayesian nonparametric two-sample tests (Fazeli Asl and Saberi, 2017)
script: ../../experiments/papers/polya_tree_dirichlet_two_sample.py
files:
  ovarian: data/ovarian.csv
inputs:
  strength: 1 # c: a split at level m of the Polya tree has a Beta(c m^2, c m^2) probability
  concentration: 1 # alpha of the Dirichlet process
  critical_level: 0.975
  # Table 2
  centre: {shape: 1.8501, scale: 674.1266}
  draws: 20000
  # Table 1. Each case is two laws of scipy.stats with their arguments, and the centre is standard normal.
  simulation:
    cases:
      same: [[norm, 0, 1], [norm, 0, 1]]
      shift: [[norm, 0, 1], [norm, 1, 1]]
      spread: [[norm, 0, 1], [norm, 0, 2]] # printed as N(1, 2), which the printed powers rule out
      tails: [[norm, 0, 1], [t, 0.5]]
      log shift: [[lognorm, 1], [lognorm, 1, 0, 2.718281828459045]]
    sizes: [5, 15, 30, 50, 100]
    quoted_size: 30
    depth: 20
    replicates: 4000
    ks_level: 0.05
    # The Dirichlet process test is a simulation within a simulation.
    process_replicates: 250
    process_draws: 25
    critical_draws: 2000
