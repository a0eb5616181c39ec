# stochvol's side of the benchmarks. rivals.py runs it.
suppressMessages(library(stochvol))
arguments <- commandArgs(trailingOnly = TRUE)
y <- scan(arguments[2], quiet = TRUE)
set.seed(1)

# For each origin and step, write every draw's conditional mean, standard deviation and nu.
backtest <- function(first, steps, path) {
  out <- file(path, "wb")
  for (origin in first:(length(y) - 1)) {
    unit <- sd(y[1:origin])
    z <- y[1:origin] / unit
    fit <- svtsample(z, draws = 3000, designmatrix = "ar2", keeptime = "last", quiet = TRUE)
    p <- as.data.frame(as.matrix(para(fit)))
    beta <- as.matrix(svbeta(fit))
    h <- as.vector(as.matrix(latent(fit)))
    last <- z[origin]
    before <- z[origin - 1]
    for (step in 1:steps) {
      h <- p$mu + p$phi * (h - p$mu) + p$sigma * rnorm(length(h))
      centre <- beta[, 1] + beta[, 2] * last + beta[, 3] * before
      writeBin(c(unit * centre, unit * exp(h / 2), p$nu), out)
      before <- last
      last <- centre + exp(h / 2) * rt(length(h), p$nu) * sqrt((p$nu - 2) / p$nu)
    }
  }
  close(out)
}

# Print the seconds, the smallest effective size and the means, under Kim, Shephard and Chib's priors.
posterior <- function() {
  priors <- specify_priors(
    mu = sv_normal(0, 10), phi = sv_beta(20, 1.5), sigma2 = sv_inverse_gamma(2.5, 0.025)
  )
  seconds <- system.time(
    fit <- svsample(y, draws = 30000, priorspec = priors, keeptime = "last", quiet = TRUE)
  )[["elapsed"]]
  p <- as.matrix(para(fit))[, c("mu", "phi", "sigma")]
  cat(seconds, min(coda::effectiveSize(p)), mean(p[, "phi"]), mean(p[, "sigma"]), mean(exp(p[, "mu"] / 2)))
}

if (arguments[1] == "backtest") {
  backtest(as.integer(arguments[3]), as.integer(arguments[4]), arguments[5])
} else {
  posterior()
}
