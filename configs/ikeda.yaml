title: "Ikeda map seen through one coordinate, u = 0.8, N = 200"
map: {rule: ikeda, observe: [x]}
parameters: {u: 0.8}
noise: {type: normal, level: [0.1, 0.2, 0.4]}
N: 200
realisations: 100
costs: [ml]
search: {u: [0.3, 0.99]}
seed: 1
