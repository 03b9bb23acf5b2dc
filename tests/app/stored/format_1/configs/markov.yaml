kind: markov
parameters: {lam: 0.01, mu: 1}
initial: "007"
up: ["007"]
transitions: [["007", down, lam], [down, "007", mu]]
times: [2]
sweep: {lam: [0, 3, 4], mu: [1, 2]}
chunk: 3
