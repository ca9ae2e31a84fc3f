# Fits each row of FOLDER/problems.csv, and writes FOLDER/N.answer.csv, or nothing if R finds no sound fit.
suppressMessages({library(survival); library(splines); library(MASS); library(sandwich)})
folder <- commandArgs(TRUE)[1]
problems <- read.csv(file.path(folder, "problems.csv"), colClasses = "character")
families <- list(squared = gaussian, logistic = binomial, binomial = binomial, poisson = poisson, `quasi-poisson` = quasipoisson)

answer <- function(problem) {
  rows <- read.csv(file.path(folder, paste0(problem$seed, ".csv")), na.strings = "")
  if (nzchar(problem$where)) rows <- rows[which(eval(parse(text = problem$where), rows)), ]
  is_clustered <- nzchar(problem$cluster)
  rows$unit <- paste(rows$site, rows$id)
  formula <- as.formula(problem$formula)
  if (problem$loss == "cox") {
    formula <- as.formula(paste(problem$formula, "+ strata(site)", if (is_clustered) "+ cluster(unit)"))
    fit <- coxph(formula, rows, control = coxph.control(eps = 1e-11, toler.chol = 1e-12, iter.max = 100))
    return(data.frame(estimate = coef(fit), error = sqrt(diag(vcov(fit))), rows = fit$n, misfit = -fit$loglik[2]))
  }
  # sandwich counts rows of no trials in the meat and not in the bread, which shrinks its errors.
  if (problem$loss == "binomial" && is_clustered) rows[rows$count + rows$failures == 0, "count"] <- NA
  run <- function(start) glm(formula, families[[problem$loss]], rows, start = start)
  if (problem$loss == "negative-binomial") {
    fit <- glm.nb(formula, rows, control = glm.control(epsilon = 1e-11, maxit = 200))
  } else {
    # A smaller epsilon would hide dependent columns from glm, so it is restarted for more digits.
    fit <- run(NULL)
    for (again in 1:2) fit <- run(ifelse(is.na(coef(fit)), 0, coef(fit)))
  }
  used <- setdiff(seq_len(nrow(rows)), fit$na.action)
  covariance <- if (is_clustered) vcovCL(fit, rows$unit[used], type = "HC0", cadjust = FALSE) else vcov(fit)
  if (problem$loss != "squared" && max(abs(fit$linear.predictors)) > 12) stop("separation")
  data.frame(estimate = coef(fit), error = sqrt(diag(covariance))[names(coef(fit))], rows = nobs(fit), misfit = deviance(fit))
}

for (place in seq_len(nrow(problems))) {
  found <- tryCatch(answer(problems[place, ]), warning = function(why) NULL, error = function(why) NULL)
  if (!is.null(found)) write.csv(found, file.path(folder, paste0(problems$seed[place], ".answer.csv")))
}
