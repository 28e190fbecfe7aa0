title: "A harvested population: 40 simulated counts, with r = 0.4 and K = 100"
experiment: fit
data: harvest.csv     # from this file's folder
map: max(x*exp(r*(1 - x/K)) - h, 0)
noise: poisson
process_noise: lognormal
initial: free
fixed: {h: 3}         # animals taken in each of these years
search: {r: [0.01, 2], K: [20, 500]}
