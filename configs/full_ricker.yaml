title: "The whole series beats pairs: Moran-Ricker map, a = 3.7, N = 100"
map: ricker
parameters: {a: 3.7}
noise:
  type: normal
  level: [0.02, 0.05, 0.08, 0.1, 0.15, 0.2, 0.25, 0.3]
N: 100
realisations: 200
costs: [ls, tls, ml, full]
search: {a: [0.05, 8.0]}
seed: 1
