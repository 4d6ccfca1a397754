# Writes geepack.csv: geepack's fits to the reference pseudo-values of cav. Run from this folder.
library(geepack)
cav <- read.csv("../../jaxsurv/datasets/cav.csv")
values <- read.csv("cav_pseudo.csv")
n <- nrow(cav)
long <- data.frame(
  y = c(t(values)), at = factor(rep(c(2, 5, 10), n)), subject = rep(seq_len(n), each = 3),
  donor_age = rep(cav$donor_age, each = 3), female = rep(cav$female, each = 3)
)
long$centre <- (long$subject - 1) %/% 7
cases <- expand.grid(
  link = c("identity", "log", "logit", "cloglog"), working = c("independence", "exchangeable", "ar1"),
  id = c("subject", "centre"), stringsAsFactors = FALSE
)
cases <- cases[cases$working != "ar1" | cases$id == "subject", ]
rows <- lapply(seq_len(nrow(cases)), function(k) {
  case <- cases[k, ]
  fit <- geese(
    y ~ 0 + at + donor_age + female, id = long[[case$id]], data = long, family = gaussian,
    mean.link = case$link, corstr = case$working, b = c(-1, -1, -1, 0, 0),
    control = geese.control(epsilon = 1e-12, maxit = 500)
  )
  stopifnot(fit$error == 0)
  data.frame(
    case, term = names(fit$beta), estimate = signif(fit$beta, 10),
    se = signif(sqrt(diag(fit$vbeta)), 10), alpha = signif(c(fit$alpha, NA)[1], 10), row.names = NULL
  )
})
write.csv(do.call(rbind, rows), "geepack.csv", row.names = FALSE, quote = FALSE)
