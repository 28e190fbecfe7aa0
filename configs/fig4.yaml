title: "Hénon map, a = 1.4, b = 0.3, N = 500, noise level 0.05"
experiment: surface
map: henon
parameters: {a: 1.4, b: 0.3}
noise: {type: normal, level: 0.05}
N: 500
costs: [ls, ml]
grid:
  a: {from: 1.34, to: 1.45, points: 200}
  b: {from: 0.27, to: 0.33, points: 200}
seed: 1
