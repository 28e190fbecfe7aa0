title: "The noise searched too: logistic map, a = 1.85, N = 100, noise level 0.2"
map: logistic
parameters: {a: 1.85}
noise: {type: normal, level: 0.2}
N: 100
realisations: 200
costs: [ml]
search: {a: [0.1, 3.0], noise_sd: [0.01, 1.0]}
seed: 1
