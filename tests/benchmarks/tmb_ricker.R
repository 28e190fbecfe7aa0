# TMB's side of `tmb.py`: Laplace fits of a Ricker map with lognormal process noise to Poisson counts.
# Usage: Rscript tmb_ricker.R COUNTS FOLDER. COUNTS has one series in each row, and the model is compiled in FOLDER.
# For each series it prints the CPU seconds of the estimate and of the profiles, and then a, scale and process_sd.
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.table(arguments[1]))
setwd(arguments[2])
if (!file.exists("ricker.so")) {
  writeLines("
#include <TMB.hpp>
template<class Type> Type objective_function<Type>::operator() () {
  DATA_VECTOR(y);
  PARAMETER(a); PARAMETER(log_scale); PARAMETER(log_sd);
  PARAMETER_VECTOR(z);  // the logarithm of the mean count; the first has a flat prior
  Type cost = -dpois(y, vector<Type>(exp(z)), true).sum();
  for (int t = 1; t < y.size(); t++)
    cost -= dnorm(z(t), z(t - 1) + a * (1 - exp(z(t - 1) - log_scale)), exp(log_sd), true);
  return cost;
}", "ricker.cpp")
  invisible(compile("ricker.cpp"))
}
dyn.load(dynlib("ricker"))

cpu <- function() sum(proc.time()[1:2])
estimate <- function(y) {
  start <- list(a = 2, log_scale = log(mean(y)), log_sd = log(0.3), z = log(y + 0.5))
  model <- MakeADFun(list(y = y), start, random = "z", DLL = "ricker", silent = TRUE)
  list(model = model, best = nlminb(model$par, model$fn, model$gr)$par)
}
invisible(estimate(counts[1, ]))  # R loads its packages on first use
for (row in seq_len(nrow(counts))) {
  began <- cpu()
  fit <- estimate(counts[row, ])
  estimated <- cpu()
  for (name in names(fit$best)) try(confint(tmbprofile(fit$model, name, trace = FALSE)))  # a failure only saves it time
  cat("fit", estimated - began, cpu() - began, fit$best[1], exp(fit$best[2:3]), "\n")
}
