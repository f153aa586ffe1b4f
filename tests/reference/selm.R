# Prints selm's Q-penalised log-likelihood for each CSV file named, or nan where it fails.
# The first column is the response, and the others are covariates.
suppressMessages(library(sn))
for (path in commandArgs(trailingOnly = TRUE)) {
  table <- read.csv(path)
  fit <- try(suppressWarnings(selm(y ~ ., data = table, method = "MPLE")), silent = TRUE)
  cat(if (inherits(fit, "try-error")) "nan" else sprintf("%.12g", fit@logL), "\n")
}
