# Writes ratios.json: tails of ratios of quadratic forms by Imhof's method in CompQuadForm.
# Run from this folder: Rscript make_ratios.R
library(CompQuadForm)
set.seed(1)
numbers <- function(x) paste0("[", paste(format(x, digits = 17), collapse = ", "), "]")
whole <- function(n, k = n) matrix(sample(-3:3, n * k, TRUE), n)

case <- function(n, rank, central) {
  A <- whole(n)
  A <- A + t(A)
  B <- tcrossprod(whole(n, rank))
  covariance <- tcrossprod(whole(n)) + n * diag(n)
  mean <- if (central) rep(0, n) else sample(-4:4, n, TRUE)
  root <- t(chol(covariance))
  x <- c(-0.2, -0.05, 0.02, 0.15) * 5 / n
  cdf <- sapply(x, function(point) {
    e <- eigen(t(root) %*% (A - point * B) %*% root, symmetric = TRUE)
    delta <- drop(crossprod(e$vectors, solve(root, mean)))^2
    d <- e$values / max(abs(e$values))
    1 - imhof(0, d, delta = delta, epsabs = 1e-13, epsrel = 1e-13, limit = 1e5)$Qq
  })
  parts <- list(A = A, B = B, mean = mean, covariance = covariance, x = x, cdf = cdf)
  paste0("{", paste0('"', names(parts), '": ', sapply(parts, numbers), collapse = ", "), "}")
}
cases <- c(case(5, 5, TRUE), case(6, 8, FALSE), case(8, 4, FALSE), case(12, 9, TRUE))
writeLines(gsub(" +", " ", c("[", paste(cases, collapse = ",\n"), "]")), "ratios.json")
