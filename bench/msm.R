# Prints the seconds of one fit of visits, with dage on every transition, and its log-likelihood.
library(msm)
data <- read.csv(commandArgs(TRUE)[1])
allowed <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), 0)
seconds <- system.time(
  fit <- msm(state ~ years, PTNUM, data = data, qmatrix = allowed, gen.inits = TRUE,
             deathexact = 4, covariates = ~dage, control = list(fnscale = 4000, maxit = 1000))
)[["elapsed"]]
cat(seconds, format(as.numeric(logLik(fit)), digits = 12), "\n")
