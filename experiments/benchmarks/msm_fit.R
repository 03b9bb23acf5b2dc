# The R side of the benchmark of multi-state models. With "data" it writes msm's cav panel as doubles, by column.
# With "fit" it writes wall and CPU seconds, the log-likelihood, then the rates at each of two ages of the donor.
library(msm)
cav$dage <- (cav$dage - 30) / 10  # in decades from 30, which suits the optimiser of msm
args <- commandArgs(trailingOnly = TRUE)
if (args[1] == "data") {
  found <- unlist(cav[c("PTNUM", "years", "state", "dage")], use.names = FALSE)
} else {
  start <- rbind(c(0, 0.25, 0, 0.25), c(0.166, 0, 0.166, 0.166), c(0, 0.25, 0, 0.5), c(0, 0, 0, 0))
  took <- system.time(fit <- msm(
    state ~ years, subject = PTNUM, data = cav, qmatrix = start, deathexact = 4, covariates = ~dage
  ))
  rates <- sapply(c(-1, 1), function(age) t(qmatrix.msm(fit, covariates = list(dage = age), ci = "none"))[t(start) > 0])
  found <- c(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]], -fit$minus2loglik / 2, rates)
}
writeBin(as.double(found), args[2])
