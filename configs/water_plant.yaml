# The reverse osmosis plant of Agrawal, Garg, Kumar and Kumar (2021). Two filters (1, 2), a pump (3) and
# an osmosis unit (4) work in series, and the osmosis unit has two cold spares.
# The plant is up in S1, S5 and S9, where 0, 1 and 2 osmosis units have failed.
kind: markov
title: Water plant with cold spares
parameters:
  r: 0.1   # failure rates
  r1: r
  r2: r
  r3: r
  r4: r
  s: 0.5   # repair rates
  s1: s
  s2: s
  s3: s
  s4: s
initial: S1
up: [S1, S5, S9]
transitions:
  - [S1, S2, r1]
  - [S2, S1, s1]
  - [S1, S3, r2]
  - [S3, S1, s2]
  - [S1, S4, r3]
  - [S4, S1, s3]
  - [S1, S5, r4]
  - [S5, S1, s4]
  - [S5, S6, r1]
  - [S6, S5, s1]
  - [S5, S7, r2]
  - [S7, S5, s2]
  - [S5, S8, r3]
  - [S8, S5, s3]
  - [S5, S9, r4]
  - [S9, S5, s4]
  - [S9, S10, r1]
  - [S10, S9, s1]
  - [S9, S11, r2]
  - [S11, S9, s2]
  - [S9, S12, r3]
  - [S12, S9, s3]
  - [S9, S13, r4]
  - [S13, S9, s4]
times: [1, 10]
horizon: 15
sweep:
  r: {from: 0.02, to: 0.3, points: 100}
  s: {from: 0.2, to: 1.0, points: 100}
