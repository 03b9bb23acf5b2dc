# Gearboxes are graded at inspections, sometimes wrongly, and a failure shows itself at once.
# The records are simulated: data/README.md gives the true values.
kind: fit
title: Wear of gearboxes from inspections (simulated)
data: data/simulated_gearbox_inspections.csv
states:
  asset: gearbox
  time: months
  state: grade
  transitions: [good -> worn, worn -> failed]
  exact: failed
  misread: [good -> worn, worn -> good]  # the true state, then the recorded one
  covariates: {good -> worn: [load, oil], worn -> failed: load}
  use: {load: 80, oil: mineral}
  times: [12, 24, 48]
