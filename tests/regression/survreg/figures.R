# Rscript figures.R lives.csv > figures.csv
library(survival)
lives <- read.csv(commandArgs(trailingOnly = TRUE)[1])
lives$lower[is.infinite(lives$lower)] <- NA
lives$upper[is.infinite(lives$upper)] <- NA
cat("# R", as.character(getRversion()), "with survival", as.character(packageVersion("survival")),
    "on the simulated lives.csv, by figures.R: survreg(Surv(lower, upper, type = 'interval2') ~ x1 + x2,",
    "weights = count, dist = dist, control = survreg.control(maxiter = 200, rel.tolerance = 1e-13))\n")
cat("dist,set,intercept,x1,x2,log_scale,se_intercept,se_x1,se_x2,se_log_scale,loglik\n")
for (dist in c("weibull", "lognormal", "loglogistic", "exponential", "gaussian")) {
  for (name in unique(lives$set)) {
    found <- survreg(Surv(lower, upper, type = "interval2") ~ x1 + x2, lives[lives$set == name, ],
                     weights = count, dist = dist, control = survreg.control(maxiter = 200, rel.tolerance = 1e-13))
    figures <- c(coef(found), log(found$scale), c(sqrt(diag(vcov(found))), 0)[1:4], found$loglik[2])
    cat(dist, name, sprintf("%.12g", figures), sep = ",")
    cat("\n")
  }
}
