kind: study
law: {dist: exponential, params: {scale: 10}}
sweep: {scale: [1, 10]}
sizes: [5]
estimators: {ML: {interval: delta}}
replicates: 100
chunk: 50
