title: "Longer windows help: logistic map, a = 1.85, N = 100, noise level 0.2"
map: logistic
parameters: {a: 1.85}
noise: {type: normal, level: 0.2}
N: 100
realisations: 1000
costs: [ml0, ml, ml2, ml3]
search: {a: [0.1, 3.0]}
seed: 1
