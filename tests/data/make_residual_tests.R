# Writes residual_tests.json: the LM test after a lag model (spatialreg), and the clustered and
# HC2 standard errors of least squares (sandwich). Run it from this folder.
library(spatialreg)
data(columbus, package = "spData")
W <- spdep::nb2listw(col.gal.nb)
formula <- CRIME ~ INC + HOVAL
lag <- lagsarlm(formula, columbus, W)
durbin <- lagsarlm(formula, columbus, W, Durbin = TRUE)
ols <- lm(formula, columbus)
errors <- function(V) unname(sqrt(diag(V)))
found <- list(
  lm_after_lag = c(lag$LMtest),
  lm_after_durbin = c(durbin$LMtest),
  hc2 = errors(sandwich::vcovHC(ols, "HC2")),
  cr1 = errors(sandwich::vcovCL(ols, (seq_len(49) - 1) %/% 6, type = "HC1"))
)
jsonlite::write_json(found, "residual_tests.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
