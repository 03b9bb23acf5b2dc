# The R side of the benchmarks of Cox fits: coxph for one sample, and its bare kernel coxph.fit for many.
# Reads times, events and covariates as doubles. Writes wall and CPU seconds, then for each fit the coefficients and
# their variances.
library(survival)
args <- commandArgs(trailingOnly = TRUE)
columns <- as.integer(args[3])
samples <- as.integer(args[4])
units <- as.integer(args[5])
given <- array(readBin(args[1], "double", columns * samples * units), c(units, samples, columns))

size <- columns - 2
designs <- lapply(seq_len(samples), function(i) matrix(given[, i, -(1:2)], units))
responses <- lapply(seq_len(samples), function(i) Surv(given[, i, 1], given[, i, 2]))
control <- coxph.control(timefix = FALSE)  # R would tie times that agree to 8 digits
found <- matrix(0, 2 * size, samples)
diagonal <- seq(1, size^2, by = size + 1)
took <- system.time(for (i in seq_len(samples)) {
  x <- designs[[i]]
  y <- responses[[i]]
  fit <- if (samples == 1) coxph(y ~ x, control = control) else
    coxph.fit(x, y, NULL, NULL, NULL, control, NULL, "efron", NULL, resid = FALSE)
  found[, i] <- c(fit$coefficients, fit$var[diagonal])
})
writeBin(c(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]], found), args[2])
