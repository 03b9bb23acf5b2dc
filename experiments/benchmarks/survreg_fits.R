# The R side of the benchmarks of fits: the bare kernel of survreg, without formulas or data frames.
# Reads times, events and any covariates as doubles. Writes wall and CPU seconds, then for each fit the coefficients,
# the log of the spread, and the variances of these.
library(survival)
args <- commandArgs(trailingOnly = TRUE)
columns <- as.integer(args[3])
samples <- as.integer(args[4])
units <- as.integer(args[5])
given <- array(readBin(args[1], "double", columns * samples * units), c(units, samples, columns))

designs <- lapply(seq_len(samples), function(i) cbind(rep(1, units), given[, i, -(1:2)]))
control <- survreg.control()
standard <- survreg.distributions[[args[6]]]
found <- matrix(0, 2 * columns, samples)
diagonal <- seq(1, columns^2, by = columns + 1)
took <- system.time(for (i in seq_len(samples)) {
  response <- cbind(log(given[, i, 1]), given[, i, 2])
  fit <- survreg.fit(designs[[i]], response, NULL, NULL, NULL, control, standard, 0, 1, 0, NULL)
  found[, i] <- c(fit$coefficients, fit$var[diagonal])
})
writeBin(c(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]], found), args[2])
