title: "A ring of six coupled logistic maps, all observed, N = 200, noise level 0.3"
map:
  let:
    f1: 1 - a*x1^2
    f2: 1 - a*x2^2
    f3: 1 - a*x3^2
    f4: 1 - a*x4^2
    f5: 1 - a*x5^2
    f6: 1 - a*x6^2
  state:
    x1: (1 - c)*f1 + c*(f6 + f2)/2
    x2: (1 - c)*f2 + c*(f1 + f3)/2
    x3: (1 - c)*f3 + c*(f2 + f4)/2
    x4: (1 - c)*f4 + c*(f3 + f5)/2
    x5: (1 - c)*f5 + c*(f4 + f6)/2
    x6: (1 - c)*f6 + c*(f5 + f1)/2
parameters: {a: 1.85, c: 0.05}
noise: {type: normal, level: 0.3}
N: 200
realisations: 40
costs: [ls, ml]
search: {a: [0.1, 3.0]}
seed: 1
