# spatialreg's fits by its dense method, as lines of model, quantity, name and value.
suppressMessages({library(spdep); library(spatialreg)})
args <- commandArgs(TRUE)
data <- read.csv(args[1])
links <- read.csv(args[2])
formula <- as.formula(args[3])
nb <- unname(lapply(split(links$target, links$source), sort))
weights <- nb2listw(structure(nb, class = "nb", region.id = as.character(seq_along(nb))))
control <- list(tol.opt = 1e-10, pre_eig = eigenw(similar.listw(weights)))

show <- function(model, fit, lam, lam_se) {
  line <- function(quantity, names, values) {
    cat(sprintf("%s %s %s %.12g\n", model, quantity, names, values), sep = "")
  }
  line(c("lam", "lam_se", "sigma2", "loglik"), "-", c(lam, lam_se, fit$s2, fit$LL))
  line("params", names(fit$coefficients), fit$coefficients)
  line("std_errors", names(fit$coefficients), fit$rest.se)
}
fit <- lagsarlm(formula, data, weights, control = control)
show("lag", fit, fit$rho, fit$rho.se)
fit <- lagsarlm(formula, data, weights, Durbin = TRUE, control = control)
show("durbin", fit, fit$rho, fit$rho.se)
fit <- errorsarlm(formula, data, weights, control = control)
show("error", fit, fit$lambda, fit$lambda.se)
