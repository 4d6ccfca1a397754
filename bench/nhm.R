# Prints the seconds of one Weibull fit of visits, with x on every transition, and its log-likelihood.
library(nhm)
data <- read.csv(commandArgs(TRUE)[1])
moves <- rbind(c(0, 1, 0, 2), c(3, 0, 4, 5), c(0, 0, 0, 6), 0)
seconds <- system.time({
  model <- model.nhm(state ~ time, data = data, subject = id, covariates = "x", type = "weibull",
                     trans = moves, nonh = moves, covm = list(x = moves), death = TRUE,
                     death.states = 4, censor = 99, censor.states = c(1, 2, 3))
  fit <- nhm(model, gen_inits = TRUE, control = nhm.control(print.level = 0, obsinfo = FALSE))
})[["elapsed"]]
cat("\n", seconds, format(-fit$value, digits = 12), "\n")
