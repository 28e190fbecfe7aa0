title: "Dynamical noise: Ricker map, a = 3.7, process_sd = 0.1, N = 500, noise level 0.1"
map: ricker
parameters: {a: 3.7, process_sd: 0.1}
noise: {type: normal, level: 0.1}
process_noise: lognormal
N: 500
realisations: 40
costs: [ml]
search: {a: [0.05, 6.0], process_sd: [0.0, 0.5]}
seed: 1
