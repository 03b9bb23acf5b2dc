kind: system
laws:
  life: {dist: exponential, times: [212, 340, 505, 688, 731, 954, 1180, 1422, 1630, 2075], running: [900, 1500, 2200]}
  repair: {dist: exponential, times: [3.5, 5, 6, 8, 8.5, 11, 14, 19, 26, 41]}
initial: up
up: [up]
transitions: [[up, down, life], [down, up, repair]]
bootstrap: 200
posterior: {draws: 0}
