# Usage: Rscript survival.R data.csv JOB
# Prints the median seconds of the job, and a figure by which to check its result.
library(survival)
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
ends <- function(left, right) {
  Surv(ifelse(left > 0, left, NA), ifelse(is.finite(right), right, NA), type = "interval2")
}
jobs <- list(
  survreg = function() survreg(ends(left, right) ~ x1 + x2 + x3 + x4 + x5, data)$loglik[2]
)
job <- jobs[[arguments[2]]]
elapsed <- sapply(1:3, function(repetition) system.time(figure <<- job())[["elapsed"]])
cat("\n", median(elapsed), format(figure, digits = 15), "\n")
