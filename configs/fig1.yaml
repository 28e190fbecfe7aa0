title: "Least squares is biased even with endless data: logistic map, a = 2"
experiment: asymptotic
map: logistic
parameters: {a: 2}
noise:
  type: [normal, uniform]
  level: {from: 0, to: 1, points: 11}
N: 1e5                # the length of each simulated series
search: {a: [0.1, 3.0]}
seed: 1
