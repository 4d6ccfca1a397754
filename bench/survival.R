# Usage: Rscript survival.R data.csv JOB
# Prints the median seconds of the job, and a figure by which to check its result.
library(survival)
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
ends <- function(left, right) {
  Surv(ifelse(left > 0, left, NA), ifelse(is.finite(right), right, NA), type = "interval2")
}
if (arguments[2] == "imputations") {
  set.seed(1)
  completed <- lapply(1:100, function(imputation) with(data, data.frame(
    left = c(rep(start, events), runif(sum(censored), rep(start, censored), rep(stop, censored))),
    right = c(rep(stop, events), rep(Inf, sum(censored)))
  )))
}
if (arguments[2] == "sweep") sets <- split(data, data$replication)
jobs <- list(
  survreg = function() survreg(ends(left, right) ~ x1 + x2 + x3 + x4 + x5, data)$loglik[2],
  pseudo = function() mean(pseudo(survfit(Surv(time, event) ~ 1, data), c(0.5, 1, 2), "surv")),
  # The file holds many data sets. Simulating and splitting them is not timed.
  sweep = function() {
    mean(sapply(sets, function(one) 1 / survreg(ends(left, right) ~ treated, one)$scale))
  },
  # The file holds the bins. Completing the data sets is not timed.
  imputations = function() {
    mean(sapply(completed, function(one) 1 / survreg(ends(left, right) ~ 1, one)$scale))
  }
)
job <- jobs[[arguments[2]]]
elapsed <- sapply(1:3, function(repetition) system.time(figure <<- job())[["elapsed"]])
cat("\n", median(elapsed), format(figure, digits = 15), "\n")
