title: "The whole series beats triples: Hénon map, N = 500, noise level 0.05"
map: henon
parameters: {a: 1.4, b: 0.3}
noise: {type: normal, level: 0.05}
N: 500
realisations: 50
costs: [ml, full]
search: {a: [0.5, 2.0], b: [-0.5, 0.6]}
seed: 1
