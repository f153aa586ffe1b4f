# Prints the seconds that sn.mple takes, warm, for each row of doubles in a binary file.
# Arguments: the file, the number of rows, the row length, and how many times to time each.
suppressMessages(library(sn))
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[2:4])
samples <- matrix(readBin(arguments[1], "double", shape[1] * shape[2]), nrow = shape[2])
invisible(sn.mple(y = samples[1:100, 1], penalty = "Qpenalty"))
once <- function(y) {
  start <- Sys.time()
  sn.mple(y = y, penalty = "Qpenalty")
  as.numeric(Sys.time() - start, units = "secs")
}
cat(apply(samples, 2, function(y) min(replicate(shape[3], once(y)))))
