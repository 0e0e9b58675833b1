# Predictions at Columbus's last nine units from a fit to the others, by spatialreg.
# In tests/data: Rscript make_predictions.R > predictions.csv
suppressMessages({library(spdep); library(spatialreg)})
data <- read.csv("../../exactsar/datasets/columbus.csv")
links <- read.gal("../../exactsar/datasets/columbus.gal", region.id = data$id)
old <- data$id <= 40
fitted <- nb2listw(subset(links, old))
fits <- list(
  lag = lagsarlm(CRIME ~ INC + HOVAL, data[old, ], fitted, control = list(tol.opt = 1e-12)),
  durbin = lagsarlm(CRIME ~ INC + HOVAL, data[old, ], fitted, Durbin = TRUE, control = list(tol.opt = 1e-12)),
  error = errorsarlm(CRIME ~ INC + HOVAL, data[old, ], fitted, control = list(tol.opt = 1e-12))
)
found <- data.frame(id = data$id[!old])
# spatialreg has no best predictor for the error model.
kinds <- list(lag = c(best = "BP", trend = "TC"), durbin = c(best = "BP", trend = "TC"), error = c(trend = "trend"))
for (model in names(fits)) for (kind in names(kinds[[model]])) {
  value <- predict(fits[[model]], data[!old, ], nb2listw(links), pred.type = kinds[[model]][[kind]])
  found[[paste(model, kind)]] <- as.vector(value)
}
write.csv(found, row.names = FALSE)
