# Writes tied.csv and survival.csv. Run it in this folder: Rscript survival.R
library(survival)
set.seed(1)
n <- 150
d <- data.frame(x = round(rnorm(n), 2), arm = sample(0:2, n, TRUE), site = sample(0:1, n, TRUE))
d$time <- pmin(ceiling(4 * rexp(n) / exp(0.5 * d$x + 0.3 * d$arm) * 2) / 2, 9)
d$cause <- ifelse(d$time == 9, 0, sample(0:2, n, TRUE, c(0.25, 0.45, 0.3)))
d$event <- as.integer(d$cause > 0)
d$entry <- floor(2 * d$time * runif(n)) / 2 * (runif(n) < 0.4)
write.csv(d, "tied.csv", row.names = FALSE)

values <- list()
times <- c(1, 2.5, 6)
rows <- data.frame(x = c(-1, 0.5), arm = c(0, 2), site = c(0, 1))
for (kind in c("plain", "delayed")) {
  d$from <- if (kind == "delayed") d$entry else 0
  keep <- function(name, value) values[[paste(kind, name)]] <<- as.vector(value)
  curve <- survfit(Surv(from, time, event) ~ 1, d, conf.type = "logit")
  at <- summary(curve, times, rmean = 6)
  keep("km", c(at$surv, at$std.err, at$lower, at$upper))
  keep("nelson", c(at$cumhaz, at$std.chaz))
  keep("quantiles", unlist(quantile(curve, c(0.25, 0.5))))
  if (kind == "plain") {
    keep("rmst", summary(survfit(Surv(time, event) ~ 1, d), rmean = 6)$table[5:6])
  }
  states <- summary(survfit(Surv(from, time, factor(cause)) ~ 1, d, id = seq_len(n)), times)
  keep("aj", c(states$pstate[, 2:3], states$std.err[, 2:3]))
  for (ties in c("efron", "breslow")) {
    model <- coxph(Surv(from, time, event) ~ x + arm + strata(site), d, ties = ties,
                   control = coxph.control(eps = 1e-11))
    keep(ties, c(coef(model), sqrt(diag(vcov(model))), model$loglik[2]))
    predicted <- summary(survfit(model, rows), times)
    keep(paste(ties, "survival"), c(predicted$surv, predicted$std.err))
  }
}
values[["logrank"]] <- survdiff(Surv(time, event) ~ arm, d)$chisq
values[["peto"]] <- survdiff(Surv(time, event) ~ arm, d, rho = 1)$chisq
values[["stratified"]] <- survdiff(Surv(time, event) ~ arm + strata(site), d)$chisq
write.csv(setNames(stack(values)[2:1], c("name", "value")), "survival.csv", row.names = FALSE)
