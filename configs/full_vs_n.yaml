title: "Error against N: logistic map, a = 1.85, noise level 0.2"
map: logistic
parameters: {a: 1.85}
noise: {type: normal, level: 0.2}
N: [50, 100, 200, 400, 800, 1600]
realisations: 100
costs: [tls, ml, ml3, full]
search: {a: [0.1, 3.0]}
seed: 1
