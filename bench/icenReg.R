# Usage: Rscript icenReg.R data.csv np|ph|po BOOTSTRAP_SAMPLES
# Prints the seconds of a fit (the median of three, without a bootstrap) and its log-likelihood.
suppressMessages(library(icenReg))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
samples <- as.integer(arguments[3])
job <- function() {
  if (arguments[2] == "np") return(ic_np(cbind(data$left, data$right)))
  ic_sp(cbind(left, right) ~ x1 + x2 + x3 + x4 + x5, data, arguments[2], bs_samples = samples)
}
elapsed <- sapply(seq_len(if (samples) 1 else 3), function(k) system.time(fit <<- job())[["elapsed"]])
cat("\n", median(elapsed), format(fit$llk, digits = 15), "\n")
