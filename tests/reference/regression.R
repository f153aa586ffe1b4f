# Makes regression.json: three regressions, and their fits by sn under the Q penalty.
# Run in this folder: Rscript regression.R > regression.json
suppressMessages(library(sn))
set.seed(1)

numbers <- function(x) paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")

case <- function(n, alpha) {
  x <- matrix(round(rnorm(3 * n), 2), n)
  y <- round(drop(1 + x %*% c(2, -1, 0.5)) + as.numeric(rsn(n, alpha = alpha)), 3)
  fit <- selm(y ~ x, family = "SN", method = "MPLE")
  dp <- coef(fit, "DP")
  loglik <- sum(dsn(y, drop(cbind(1, x) %*% dp[1:4]), dp[5], dp[6], log = TRUE))
  sprintf(
    '{"x": [%s],\n  "y": %s,\n  "beta": %s, "omega": %.15g, "alpha": %.15g, "loglik": %.15g}',
    paste(apply(x, 2, numbers), collapse = ",\n  "), numbers(y),
    numbers(dp[1:4]), dp[5], dp[6], loglik
  )
}

cases <- c(case(200, 4), case(60, -3), case(40, 0))
cat(sprintf('{"sn": "%s", "cases": [\n %s]}\n', packageVersion("sn"), paste(cases, collapse = ",\n ")))
