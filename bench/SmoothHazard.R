# Usage: Rscript SmoothHazard.R data.csv Weib|Splines REFITS
# Prints the mean seconds of a fit and the share that converged. With REFITS 0, one fit of all
# rows; otherwise that many leave-one-out fits, of evenly spaced rows.
suppressMessages(library(SmoothHazard))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
data$right[data$ill == 0] <- data$left[data$ill == 0]
refits <- as.integer(arguments[3])
left_out <- if (refits) round(seq(1, nrow(data), length.out = refits)) else nrow(data) + 1
results <- sapply(left_out, function(row) {
  rest <- data[-row, ]
  elapsed <- system.time(fit <- idm(
    formula01 = Hist(time = list(left, right), event = ill) ~ 1,
    formula02 = Hist(time = time, event = died) ~ 1,
    formula12 = ~1, data = rest, method = arguments[2], conf.int = FALSE,
    # For splines only: the fewest knots allowed, and a penalty under which it converges quickly.
    n.knots = c(5, 5, 5), kappa = c(100, 100, 100)
  ))[["elapsed"]]
  c(elapsed, fit$converged[1] == 1)
})
cat("\n", rowMeans(results), "\n")
