# Fits to the three small data sets, by spatialreg and spdep.
# In tests/data: Rscript make_small.R spatialreg > spatialreg.json, and likewise further_models or general.
suppressMessages({library(spdep); library(spatialreg)})
formulas <- list(
  columbus = "CRIME ~ INC + HOVAL", eire = "OWNCONS ~ ROADACC",
  baltimore = "log(PRICE) ~ PATIO + AGE + log(SQFT)"
)
fine <- list(tol.opt = 1e-12)

estimates <- function(fit, ...) {
  list(..., params = as.list(fit$coefficients), sigma2 = fit$s2, loglik = c(fit$LL))
}
with_errors <- function(fit, ...) {
  c(estimates(fit, ...), list(std_errors = setNames(as.list(fit$rest.se), names(fit$coefficients))))
}
with_impacts <- function(fit, W) {
  found <- lapply(impacts(fit, listw = W)[c("direct", "indirect", "total")], as.vector)
  c(with_errors(fit, lam = fit$rho, lam_se = fit$rho.se), list(impacts = found))
}

spatialreg <- function(formula, data, W) {
  error <- errorsarlm(formula, data, W, control = fine)
  moran <- lm.morantest(lm(formula, data), W)$estimate
  list(
    n = nrow(data),
    lag = with_impacts(lagsarlm(formula, data, W, control = fine), W),
    error = with_errors(error, lam = error$lambda, lam_se = error$lambda.se),
    durbin = with_impacts(lagsarlm(formula, data, W, Durbin = TRUE, control = fine), W),
    moran = setNames(as.list(moran), c("statistic", "mean", "variance"))
  )
}

further_models <- function(formula, data, W) {
  error <- errorsarlm(formula, data, W, Durbin = TRUE, control = fine)
  both <- sacsarlm(formula, data, W)
  tests <- lapply(lm.LMtests(lm(formula, data), W, test = "all"), function(test) c(test$statistic))
  list(
    `durbin-error` = estimates(error, lam = error$lambda),
    sarar = estimates(both, lam = both$rho, lam_error = both$lambda),
    lm_tests = setNames(tests, c("error", "lag", "robust error", "robust lag", "both"))
  )
}

general <- function(formula, data, W) {
  fit <- sacsarlm(formula, data, W, Durbin = TRUE)
  with_errors(fit, lam = fit$rho, lam_se = fit$rho.se, lam_error = fit$lambda, lam_error_se = fit$lambda.se)
}

wanted <- commandArgs(TRUE)[1]
if (wanted == "general") formulas <- formulas["columbus"]
found <- Map(function(name, formula) {
  path <- file.path("../../exactsar/datasets", name)
  data <- read.csv(paste0(path, ".csv"))
  W <- nb2listw(read.gal(paste0(path, ".gal"), region.id = data$id))
  c(list(formula = formula), get(wanted)(as.formula(formula), data, W))
}, names(formulas), formulas)
cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = 11, pretty = 1), "\n", sep = "")
