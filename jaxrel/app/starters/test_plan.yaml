kind: test_plan
title: Showing 90% reliability over 1,000 hours
unit: hours
reliability: 0.9        # the requirement; or `mean_life: 3000`; or `mtbf: 3000` for a constant failure rate
mission: 1000
confidence: 0.9
shape: 2                # the assumed Weibull shape; without one, each unit must run for one mission
units: 10               # to find the time; or give `time: 1500` to find the units
failures: [0, 1, 2]     # a plan for each number of failures allowed
good: 0.98              # optional: the reliability of a product that ought to pass
