# Writes data sets of R's survival package as they are, and its results on them, to a folder.
library(survival)
setwd(commandArgs(TRUE)[1])
for (name in c("lung", "flchain", "pbc", "mgus2", "colon", "heart")) {
  write.csv(get(name), paste0(name, ".csv"))
}
keep <- function(key, values) {
  cat(key, format(as.numeric(values), digits = 15), "\n", file = "results.txt", append = TRUE)
}

plain <- list(
  lung = Surv(time, status == 2) ~ age + factor(sex) + ph.ecog + log(meal.cal),
  flchain = Surv(futime, death) ~ age + sex + log(kappa + lambda),
  pbc = Surv(time, status == 2) ~ age + log(bili) + factor(edema) + trt,
  mgus2 = Surv(futime, death) ~ age + sex + hgb
)
for (name in names(plain)) {
  data <- get(name)
  curve <- summary(survfit(update(plain[[name]], . ~ 1), data), times = c(0, 100, 300))
  keep(paste0(name, ":km"), c(curve$surv, curve$std.err))
  fit <- coxph(plain[[name]], data)
  keep(paste0(name, ":cox"), c(coef(fit), sqrt(diag(vcov(fit)))))
  if (name == "flchain") data$futime <- pmax(data$futime, 0.5) # survreg refuses day 0
  fit <- survreg(plain[[name]], data)
  keep(paste0(name, ":weibull"), c(coef(fit)[-1], fit$loglik[2]))
}

fits <- list(
  colon = coxph(Surv(time, status) ~ rx + age + nodes + strata(etype), colon, cluster = id),
  heart = coxph(Surv(start, stop, event) ~ age + surgery + transplant, heart, id = id),
  heart_robust = coxph(Surv(start, stop, event) ~ age + surgery + transplant, heart, cluster = id)
)
for (name in names(fits)) {
  fit <- fits[[name]]
  keep(paste0(name, ":cox"), c(coef(fit), sqrt(diag(vcov(fit)))))
  keep(paste0(name, ":ratio"), 2 * diff(fit$loglik))
  for (transform in c("km", "rank", "identity", "log")) {
    keep(paste0(name, ":", transform), cox.zph(fit, transform)$table)
  }
}
