# Prints the seconds of one fit by bam, without start-up and data loading.
suppressMessages(library(mgcv))
setwd(commandArgs(trailingOnly = TRUE)[1])
columns <- readLines("names.txt")
values <- readBin("table.bin", "double", file.size("table.bin") / 4, size = 4)
table <- setNames(as.data.frame(matrix(values, ncol = length(columns))), columns)
rm(values)
table$month <- factor(table$month)
# As in ppgeo for so many events: sixteen splines to a curve that can shrink to flat.
curves <- sprintf("s(%s, k = 16, bs = 'cs')", grep("^z", names(table), value = TRUE))
formula <- reformulate(c(curves, "month", "year"), "count")
work <- function() bam(formula, poisson, table, discrete = TRUE, nthreads = 2)
cat("\n", system.time(suppressWarnings(work()))[["elapsed"]], "\n")
