"""The findings about the estimate of λ: what each number means, and what to do about it."""

from __future__ import annotations

import math
from itertools import groupby
from typing import TypedDict

from exactsar.base.types import Array, ArrayLike, Range
from exactsar.studies.coverage import CoverageStudy
from exactsar.studies.diagnosis.findings import Diagnosis, Finding

# The estimate counts as biased if its chance of falling below λ is this far from a half.
_LOPSIDED = 0.1
# An upper end within this of 1 is on the usual scale, even if the weights were rounded.
_NEARLY_ONE = 1e-3
# A support that reaches this share of the way to each end of the space is no cause for concern.
_NEARLY_ALL = 0.9


class Truth(TypedDict, total=False):
    """The values at which the bias and the coverage are found, as keywords of the law."""

    X: Array
    lam: float
    beta: ArrayLike
    sigma: float


def interval(ends: Range) -> str:
    return "({:.6g}, {:.6g})".format(*ends)


def parameter_space(space: Range) -> Finding:
    text = f"λ lies in {interval(space)}."
    if math.isinf(space[1] - space[0]):
        more = "An end is infinite, as W has no real eigenvalue of that sign, so the estimate can"
        return Finding("Parameter space", "caution", f"{text} {more} be wild, or fail to exist.")
    if not math.isclose(space[1], 1, rel_tol=_NEARLY_ONE):
        more = "The upper end is not 1, so λ is not on the usual scale. To put it there, normalize"
        return Finding("Parameter space", "note", f'{text} {more} W by "row" or "spectral".')
    return Finding("Parameter space", "ok", text)


def single_peak(start: float, space: Range) -> Finding:
    if start == space[0]:
        return Finding("Single peak", "ok", "The likelihood has one peak, whatever the data.")
    return Finding(
        "Single peak",
        "caution",
        f"The likelihood can have several peaks left of λ = {start:.6g}. The fit compares them "
        "all. Inference stays exact if there is a peak right of that point, and is simulated if "
        "not. The exact figures below are for that peak.",
    )


def single_peak_nearly(start: float) -> Finding:
    text = f"The likelihood has at most one peak right of λ = {start:.6g}."
    return Finding("Single peak", "ok", f"{text} The rest needs thorough=True (--thorough).")


def assumed(truth: Truth, given: set[str], fitted: bool, slopes_matter: bool) -> Finding:
    def source(name: str) -> str:
        return "as given" if name in given else "as estimated" if fitted else "by default"

    values = {"lam": f"λ = {truth['lam']:.6g}"}
    if slopes_matter and (fitted or "beta" in given):
        values |= {"beta": "β", "sigma": f"σ = {truth['sigma']:.6g}"}
    parts = [
        f"{' and '.join(values[name] for name in names)} {origin}".replace(" and β and", ", β and")
        for origin, names in groupby(values, source)
    ]
    text = f"What follows supposes Gaussian errors, with {'; '.join(parts)}."
    if slopes_matter and len(values) == 1:
        text += (
            " It also supposes that the regressors explain nothing (β = 0), which tends to be the"
            " hardest case. Give beta and sigma, or the outcome, for your own."
        )
    return Finding("True values", "note", text)


def support(ends: Range, space: Range, lam: float) -> Finding:
    if ends == space:
        return Finding("Support", "ok", "The estimate can fall anywhere in the parameter space.")
    text = f"Whatever the data, the estimate falls in {interval(ends)}"
    if ends[0] <= space[0] and space[1] <= ends[1]:
        more = "which is wider than the parameter space. The exact interval is cut to that space."
        return Finding(
            "Support", "note", f"The estimate can fall anywhere in {interval(ends)}, {more}"
        )
    advice = "Use the exact interval, which is not confined to it, and not the estimate or Wald's."
    if not ends[0] < lam < ends[1]:
        return Finding("Support", "problem", f"{text}, which leaves out λ = {lam:.6g}. {advice}")
    if ends[1] < _NEARLY_ALL * space[1] or ends[0] > _NEARLY_ALL * space[0]:
        return Finding("Support", "caution", f"{text}, short of the parameter space. {advice}")
    return Finding("Support", "ok", f"{text}, nearly all of the parameter space.")


def exact_bias(below: float, found: Diagnosis, lacking: str) -> Finding:
    text = f"The estimate falls below λ with probability {below:.3f}."
    biases = {"mean": found.bias, "median": found.median_bias}
    if sizes := [f"{bias:+.3g} in the {name}" for name, bias in biases.items() if bias is not None]:
        text += f" Its bias is {' and '.join(sizes)}."
    if lacking:
        text += f" {lacking}"
    if abs(below - 0.5) > _LOPSIDED:
        advice = "Report the median-unbiased estimate beside it."
        return Finding("Exact bias", "caution", f"{text} {advice}")
    return Finding("Exact bias", "ok", text)


def assuming_one_peak(found: Finding, several: int, draws: int) -> Finding:
    text = (
        f"{found.text} These figures assume that the likelihood has one peak. It had more in "
        f"{several or 'none'} of {draws:,} simulated data sets."
    )
    return Finding(found.topic, "caution" if several else found.status, text)


def wald(study: CoverageStudy, *, with_bias: bool) -> Finding:
    rate, error, used = study.wald.rate, study.wald.standard_error, study.draws - study.failed
    text = (
        f"The {100 * study.level:.6g}% interval held λ in {rate:.1%} of {used:,} simulated data "
        f"sets (s.e. {error:.1%})."
    )
    if with_bias:
        text += f" Their mean bias was {study.bias:+.2g} (s.e. {study.bias_se:.2g})."
    if study.failed:
        text += f" Another {study.failed:,} gave no estimate."
    falls_short = rate + 2 * error < study.level
    text += " Use the exact interval." if falls_short else " It shows no clear shortfall."
    return Finding("Wald's interval", "caution" if falls_short or study.failed else "ok", text)


def detectable(lam: float, error: float | None) -> Finding:
    value = f"{lam:.4g}" if error is None else f"{lam:.3g} ± {error:.1g} (simulated)"
    text = f"The least λ that the one-sided exact 5% test detects four times in five is {value}."
    return Finding("Power", "ok", text)


def undetectable(lam: float, power: float) -> Finding:
    return Finding(
        "Power",
        "note",
        "The one-sided exact 5% test detects no λ four times in five: its power is at most "
        f"{power:.2g}, at λ = {lam:.4g}. For the data it takes, see copies_needed.",
    )
