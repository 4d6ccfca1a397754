# Prints the seconds of one Weibull fit of the visits of cav with dage on every transition, and its
# log-likelihood. It starts from the constant hazards of msm's crude estimates.
library(nhm)
data <- read.csv(commandArgs(TRUE)[1])
data$years <- data$years + 0.5
data$decades <- (data$dage - mean(data$dage)) / 10
moves <- rbind(c(0, 1, 0, 2), c(3, 0, 4, 5), c(0, 6, 0, 7), 0)
seconds <- system.time({
  model <- model.nhm(state ~ years, data = data, subject = PTNUM, covariates = "decades",
                     type = "weibull", trans = moves, nonh = moves, covm = list(decades = moves),
                     death = TRUE, death.states = 4)
  fit <- nhm(model, gen_inits = TRUE, control = nhm.control(print.level = 0, obsinfo = FALSE))
})[["elapsed"]]
cat("\n", seconds, format(-fit$value, digits = 12), "\n")
