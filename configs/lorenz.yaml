title: "A flow: Lorenz seen through x alone, dt = 0.1, N = 300, noise level 0.2"
map: {rule: lorenz, observe: x, dt: 0.1}
parameters: {sigma: 10, rho: 28, beta: 2.6666667}
noise: {type: normal, level: 0.2}
N: 300
realisations: 8
costs: [ml, ml3, full]
search: {sigma: [2, 25], rho: [5, 60], beta: [0.5, 6]}
orbit_length: 50000
seed: 1
