# Prints the median seconds of one fit in spatstat or mgcv, without start-up and data loading.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
if (startsWith(job, "ppm")) {
  suppressMessages(library(spatstat))
  data <- solapply(murchison, rescale, s = 1000, unitname = "km")
  work <- function() {
    layers <- list(faults = distfun(data$faults), greenstone = data$greenstone)
    dummy <- if (job == "ppm") 256 else NULL
    vcov(ppm(data$gold ~ faults + greenstone, data = layers, nd = dummy))
  }
} else {
  suppressMessages(library(mgcv))
  table <- read.csv(arguments[2])
  classes <- grep("^c", names(table), value = TRUE)
  table[classes] <- lapply(table[classes], factor)
  # As in ppgeo: eight splines to a curve that can shrink to flat, and shrunk classes.
  terms <- c(
    sprintf("s(%s, k = 8, bs = 'cs')", grep("^z", names(table), value = TRUE)),
    sprintf("s(%s, bs = 're')", classes)
  )
  formula <- reformulate(terms, "event")
  work <- switch(job,
    gam = function() gam(formula, binomial, table, method = "REML"),
    bam = function() bam(formula, binomial, table, discrete = TRUE, nthreads = 2)
  )
}
timed <- function() system.time(suppressWarnings(work()))[["elapsed"]]
seconds <- timed()
if (seconds < 20) seconds <- c(seconds, replicate(if (seconds < 2) 4 else 2, timed()))
cat("\n", median(seconds), "\n")
