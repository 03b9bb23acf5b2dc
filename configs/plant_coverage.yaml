# The plant of Sharma, Kumar and Sharma: A in series with B and C in parallel, and one repairer.
# Each scale is the paper's rate to the power -1/2. The shape of 2 is a choice: the paper prints none.
kind: study
title: Coverage of three intervals for the MTTF of a plant
laws:
  life_a: {dist: weibull, params: {shape: 2, scale: 1.0540925533894598}}
  life_b: {dist: weibull, params: {shape: 2, scale: 3.1622776601683795}}
  life_c: {dist: weibull, params: {shape: 2, scale: 0.816496580927726}}
  repair_a: {dist: weibull, params: {shape: 2, scale: 1.4142135623730951}}
  repair_b: {dist: weibull, params: {shape: 2, scale: 1.4142135623730951}}
  repair_c: {dist: weibull, params: {shape: 2, scale: 1}}
shared: [shape]
sizes: [100]
system:
  initial: working
  up: [working, B, C]
  transitions:   # the MTTF ends at the first outage, so the four states with two failed units are one
    - [working, A, life_a]
    - [working, B, life_b]
    - [working, C, life_c]
    - [A, working, repair_a]
    - [B, working, repair_b]
    - [B, two_failed, life_c]
    - [B, two_failed, life_a]
    - [C, working, repair_c]
    - [C, two_failed, life_b]
    - [C, two_failed, life_a]
  continuing: []   # as in the paper, every clock restarts at every move
quantities: {parameters: false, system: [mttf]}
estimators:
  delta: {interval: delta}
  bootstrap: {interval: bootstrap, refits: 200}
  posterior:
    method: bayes
    priors: {shape: reciprocal, scale: reciprocal}
    posterior: {method: importance, draws: 800}
replicates: 300
seed: 0
