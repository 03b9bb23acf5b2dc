kind: script
title: A perishable stock with two suppliers and negative arrivals (Soujanya and Vijaya Laxmi, 2021)
script: ../../experiments/papers/dual_supply_inventory_qbd.py
inputs:
  capacity: 14
  rates:
    arrival: 2.3
    ordinary: 0.6   # the share of arrivals that join; each of the others removes a customer
    service: 1.2
    perishing: 0.2  # per item
    supplier1: 2.4
    supplier2: 4.7
  # The costs of E_IL, E_OR, E_RR1, E_RR2, E_PR, E_NA, E_AR and E_SR in the five cases of Table 1.
  costs:
    - [30, 100, 10, 30, 13, 150, 250, 20]
    - [80, 100, 10, 30, 13, 150, 250, 20]
    - [30, 120, 10, 30, 13, 150, 250, 20]
    - [30, 100, 15, 30, 13, 150, 250, 20]
    - [30, 100, 10, 35, 13, 150, 250, 20]
  # The reorder levels (s, r) of Table 1. The first two are also reported in detail.
  policies: [[4, 8], [5, 9], [7, 10], [7, 11], [4, 12], [7, 13]]
