# Prints the log-likelihood and nu of selm's skew-t fit for each CSV file named, or nan where it
# fails. The first column is the response, and any others are covariates.
suppressMessages(library(sn))
for (path in commandArgs(trailingOnly = TRUE)) {
  table <- read.csv(path)
  formula <- reformulate(c("1", names(table)[-1]), "y")
  # selm prints its score when that is far from zero.
  capture.output(
    fit <- try(suppressWarnings(selm(formula, data = table, family = "ST")), silent = TRUE)
  )
  found <- if (inherits(fit, "try-error")) "nan nan" else sprintf("%.12g", c(fit@logL, fit@param$dp[["nu"]]))
  cat(found, "\n")
}
