# Prints the median seconds of one job in spatstat, without start-up and data loading.
suppressMessages(library(spatstat))
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
set.seed(1)
gold <- rescale(murchison$gold, 1000, "km")
faults <- rescale(murchison$faults, 1000, "km")
fires <- unmark(clmfires)
recent <- clmfires[marks(clmfires)$date >= as.Date("2004-01-01")]
marks(recent) <- factor(marks(recent)$cause == "lightning")
lightning <- unmark(recent[marks(recent) == TRUE])
# In the polygon each pattern takes long, so there are few.
patterns <- switch(job, envelope = 500, envelope_polygon = 5, envelope_g = 20, 1)
simulated <- function(events, ...) envelope(events, ..., nsim = patterns - 1,
  fix.n = TRUE, verbose = FALSE)
if (job == "test") {
  distance <- distmap(faults, dimyx = 256)
  fitted <- predict(rhohat(gold, distance, bw = 0.84))
}
if (job == "million") million <- runifpoint(1e6, Window(fires))

work <- switch(job,
  test = function() {
    events <- rpoispp(fitted)
    density(events, varcov = matrix(c(201, 264, 264, 639), 2), dimyx = 256)
    predict(rhohat(events, distance, bw = 0.84))
  },
  distance = function() distmap(faults, dimyx = 512),
  kernel = function() density(fires, sigma = 10, diggle = TRUE, dimyx = 512),
  million = function() density(million, sigma = 10, diggle = TRUE, dimyx = 1024),
  likelihood = function() bw.ppl(fires),
  cvl = function() bw.CvL(fires),
  voronoi = function() densityVoronoi(fires, f = 1, dimyx = 256, verbose = FALSE),
  adaptive = function() densityAdaptiveKernel(fires, dimyx = 256),
  uniform = function() runifpoint(1e6, Window(fires)),
  determinantal = function() simulate(dppGauss(lambda = 50, alpha = 0.05, d = 2), W = square(4)),
  envelope = function() simulated(gold, Lest, correction = "translate", rmax = 80),
  envelope_polygon = function() simulated(lightning, Lest, correction = "translate", rmax = 70),
  envelope_g = function() simulated(lightning, Gest, correction = "rs"),
  relrisk = function() relrisk(recent, sigma = 15, relative = TRUE, dimyx = 512),
  relrisk_chosen = function() relrisk(recent, relative = TRUE, dimyx = 512),
  kppm = function() kppm(gold, ~1, "Thomas"),
  kppm_polygon = function() kppm(lightning, ~1, "Thomas"),
  k = function() Kest(fires, correction = "translate", rmax = 10)
)
timed <- function() system.time(suppressWarnings(work()))[["elapsed"]]
seconds <- timed()
# Quick jobs are repeated more, as their times vary more.
seconds <- c(seconds, replicate(if (seconds < 1) 8 else 2, timed()))
cat("\n", median(seconds) / patterns, "\n")
