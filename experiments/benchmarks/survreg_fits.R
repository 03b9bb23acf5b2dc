# The R side of fits.py: the bare kernel of survreg, without formulas or data frames.
# Reads times then events as doubles. Writes wall and CPU seconds, then four numbers for each fit.
library(survival)
args <- commandArgs(trailingOnly = TRUE)
samples <- as.integer(args[3])
units <- as.integer(args[4])
given <- array(readBin(args[1], "double", 2 * samples * units), c(units, samples, 2))

intercept <- matrix(1, units, 1)
control <- survreg.control()
standard <- survreg.distributions[[args[5]]]
found <- matrix(0, 4, samples)
took <- system.time(for (i in seq_len(samples)) {
  response <- cbind(log(given[, i, 1]), given[, i, 2])
  fit <- survreg.fit(intercept, response, NULL, NULL, NULL, control, standard, 0, 1, 0, NULL)
  found[, i] <- c(fit$coefficients, fit$var[1, 1], fit$var[2, 2])
})

if (args[5] == "extreme") {
  shape <- exp(-found[2, ])
  scale <- exp(found[1, ])
  answers <- rbind(shape, scale, shape * sqrt(found[4, ]), scale * sqrt(found[3, ]))
} else {
  sigma <- exp(found[2, ])
  answers <- rbind(found[1, ], sigma, sqrt(found[3, ]), sigma * sqrt(found[4, ]))
}
writeBin(c(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]], answers), args[2])
