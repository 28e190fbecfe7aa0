title: "The whole series beats pairs: logistic map, a = 1.85, N = 100"
map: logistic
parameters: {a: 1.85}
noise:
  type: normal
  level: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
N: 100
realisations: 1000
costs: [ls, tls, ml, full]
search: {a: [0.1, 3.0]}
seed: 1
