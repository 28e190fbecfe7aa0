title: "TLS improves with N, but ML stays tighter: logistic map, a = 1.85, noise level 0.2"
map: logistic
parameters: {a: 1.85}
noise: {type: normal, level: 0.2}
N: [50, 100, 200, 400, 800, 1600]
realisations: 300
costs: [ls, tls, ml]
search: {a: [0.1, 3.0]}
seed: 1
