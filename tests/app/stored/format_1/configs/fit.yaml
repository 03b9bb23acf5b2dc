kind: fit
dataset: voltage_endurance
dist: exponential
quantities: {b_lives: [10], mean: true, reliability: [100]}
