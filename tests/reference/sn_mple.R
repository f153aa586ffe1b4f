# Makes sn_mple.csv, R's Q-penalised fits. From the project's root:
#   Rscript tests/reference/sn_mple.R > tests/reference/sn_mple.csv
suppressMessages(library(sn))
set.seed(1)
cat("xi,omega,alpha,penalized_loglik,y\n")
for (n in c(12, 25, 60, 150)) for (alpha in c(0, 1, -3, 10)) for (rep in 1:4) {
  y <- round(as.numeric(rsn(n, xi = 1, omega = 2, alpha = alpha)), 3)
  fit <- suppressWarnings(selm(y ~ 1, method = "MPLE"))
  numbers <- c(slot(fit, "param")$dp, slot(fit, "logL"))
  cat(sprintf("%.10g", numbers), paste(y, collapse = " "), sep = ",")
  cat("\n")
}
