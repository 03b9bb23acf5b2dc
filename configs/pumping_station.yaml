# An invented station: two of three pumps and a controller, fed by the mains or by a generator. Rates are per hour.
kind: markov
title: Pumping station from components
parameters:
  pump_failure: 4e-4
  pump_repair: 0.05
  shock: 2e-6
  coverage: 0.98
  mains_failure: 5e-4
  generator_failure: 2e-3
components:
  pumps:
    k: 2
    n: 3
    failure_rate: pump_failure
    repair_rate: pump_repair
    standby: cold
    common_cause_rate: shock
  controllers: {k: 1, n: 2, failure_rate: 1e-4, repair_rate: 0.125, coverage: coverage, recovery_rate: 2}
  mains: {failure_rate: mains_failure, repair_rate: 0.5}
  generator: {failure_rate: generator_failure, repair_rate: 0.04}
structure:
  series: [pumps, controllers, {parallel: [mains, generator]}]
times: [720, 8760]
measures: [failure_frequency, mean_up_time, mean_down_time]
sensitivities: [unavailability]
