# Prints the seconds that sn's fit takes, warm, for each table in a binary file.
# Arguments: the file; the numbers of tables, columns and rows; how many times to time each;
# and the family. SN is fitted with the Q penalty, and ST by maximum likelihood.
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
  } else if (arguments[6] == "ST") {
    selm(V1 ~ ., data = data, family = "ST")
  } else {
    selm(V1 ~ ., data = data, method = "MPLE")
  }
  as.numeric(Sys.time() - start, units = "secs")
}
invisible(once(matrix(tables[1:100, , 1], nrow = 100)))
cat(apply(tables, 3, function(table) min(replicate(shape[4], once(matrix(table, nrow = shape[3]))))))
