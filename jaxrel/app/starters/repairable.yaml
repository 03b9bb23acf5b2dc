kind: system
title: Two pumps and their motor
unit: hours
laws:
  # Give a law its `params`, or records to fit it to: `times` and `running`, or a table as `data: lives.csv`.
  pump: {dist: weibull, params: {shape: 2.5, scale: 1000}}
  pump_repair: {dist: lognormal, params: {mu: 3, sigma: 0.8}}   # a median of exp(3) = 20 hours
  motor: {dist: weibull, params: {shape: 1.5, scale: 20000}}
  motor_repair: {dist: deterministic, params: {value: 36}}
diagram: {series: [motor, {parallel: [left, right]}]}
blocks: {left: pump, right: pump}                  # the law of life of each block that is not named after its law
repairs: {pump: pump_repair, motor: motor_repair}  # by block, or by law of life; any other block is never repaired
times: [1000, 8760]                                # missions that start with every block new
# As it stands the blocks are independent, and the availability is exact. With any of these it is simulated:
# crews: 1
# standby: {blocks: [left, right], running: 1, dormancy: 0}
# fails_while_down: false
