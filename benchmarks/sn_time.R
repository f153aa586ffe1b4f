# Prints the seconds that sn's Q-penalised fit takes, warm, for each table in a binary file.
# Arguments: the file; the numbers of tables, columns and rows; and how many times to time each.
# A table of one column goes to sn.mple. Otherwise selm regresses the first column on the others.
suppressMessages(library(sn))
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[2:5])
tables <- array(readBin(arguments[1], "double", prod(shape[1:3])), rev(shape[1:3]))
once <- function(table) {
  data <- as.data.frame(table)
  start <- Sys.time()
  if (ncol(data) == 1) {
    sn.mple(y = data$V1, penalty = "Qpenalty")
  } else {
    selm(V1 ~ ., data = data, method = "MPLE")
  }
  as.numeric(Sys.time() - start, units = "secs")
}
invisible(once(matrix(tables[1:100, , 1], nrow = 100)))
cat(apply(tables, 3, function(table) min(replicate(shape[4], once(matrix(table, nrow = shape[3]))))))
