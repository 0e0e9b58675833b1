"""The Durbin error and SARAR fits against spatialreg's, and the LM tests on a large map."""

import tracemalloc
import warnings

import exactsar as es
from benchmarks import peers
from benchmarks.cases import FORMULAS, case
from benchmarks.harness import Row, require, seconds


def fit(formula, data, links, model):
    # spatialreg leaves out the intercept's lag, which islands would otherwise keep in.
    lagged = formula.partition("~ ")[2].split(" + ") if model == "durbin-error" else None
    with warnings.catch_warnings(action="ignore", category=es.ExactSarWarning):
        return es.fit(formula, data, es.Weights(links).normalize(), model=model, lagged=lagged)


def against_spatialreg(name, model, formula, data, links):
    terms = formula.partition("~")[2]
    if model == "sarar":
        call, shown = "sacsarlm", "fit$rho, fit$LL"
    else:
        call, shown = f"(function(...) errorsarlm(..., Durbin = ~{terms}))", "fit$lambda, fit$LL"
    theirs, lam, loglik = peers.spatialreg(formula, data, links, 3, call=call, shown=shown)
    result = fit(formula, data, links, model)
    agrees = abs(result.lam - lam) < 1e-4 and abs(result.loglik - loglik) < 1e-5
    require(agrees, f"{model} on {name}: λ = {result.lam}, against {lam}")
    (ours,) = seconds(lambda: fit(formula, data, links, model))
    work, check = f"Fit, {model}, `{name}`", "λ to 1e-4, log-likelihood to 1e-5"
    return Row(work, ours, "spatialreg, Matrix", theirs, "< 1", ours < theirs, check)


def lm_tests(name, formula, data, links):
    result = fit(formula, data, links, "ols")
    tracemalloc.start()
    found = result.lm_tests(exact=False).loc["error", "statistic"]
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    W, e = result.weights.to_sparse(), result.residuals.to_numpy()
    direct = (len(e) * e @ (W @ e) / (e @ e)) ** 2 / (W * (W + W.T)).sum()
    require(abs(found / direct - 1) < 1e-10, f"the LM test on {name}")
    (ours,) = seconds(lambda: result.lm_tests(exact=False))
    work, check = f"Large-sample LM tests, `{name}`", f"by its formula; {megabytes:.0f} MB"
    # A dense matrix of bytes, let alone doubles, would take more.
    return Row(work, ours, "", None, "nothing dense", megabytes < len(e) ** 2 / 2**20, check)


def run():
    for name in FORMULAS:
        if not (arguments := case(name)):
            continue
        for model in ("durbin-error", "sarar") if peers.has_r() else ():
            yield against_spatialreg(name, model, *arguments)
        yield lm_tests(name, *arguments)
