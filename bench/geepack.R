# Usage: Rscript geepack.R long.csv LINK WORKING
# Prints the seconds of geese.fit, which leaves out geeglm's model building, and the last coefficient.
library(geepack)
arguments <- commandArgs(TRUE)
long <- read.csv(arguments[1])
design <- as.matrix(long[setdiff(names(long), c("y", "subject"))])
family <- gaussian(arguments[2])
start <- c(rep(family$linkfun(mean(long$y)), ncol(design) - 2), 0, 0)
elapsed <- system.time(
  fit <- geese.fit(design, long$y, long$subject, family = family, corstr = arguments[3], b = start)
)[["elapsed"]]
cat(elapsed, tail(fit$beta, 1), "\n")
