title: "Logistic map, a = 1.85, N = 100"
map: logistic
parameters: {a: 1.85}
noise:
  type: normal
  level: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
N: 100
realisations: 1000
costs: [ls, tls, ml]
search: {a: [0.1, 3.0]}
bifurcation: {from: 1.5, to: 2, points: 500}
seed: 1
