# Usage: Rscript flexsurv.R data.csv KNOT...
# Prints the seconds of one spline fit with these knots, and its log-likelihood.
suppressMessages(library(flexsurv))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
data$left[data$left == 0] <- NA
data$right[!is.finite(data$right)] <- NA
knots <- log(as.numeric(arguments[-1]))
elapsed <- system.time(fit <- flexsurvspline(
  Surv(left, right, type = "interval2") ~ x1 + x2 + x3 + x4 + x5,
  data = data, knots = knots[-c(1, length(knots))], bknots = range(knots)
))[["elapsed"]]
cat("\n", elapsed, format(fit$loglik, digits = 15), "\n")
