"""The models by name. A new one is a file beside this one, and a line here."""

from __future__ import annotations

from typing import Literal, TypeAlias

from exactsar.base.checks import choice
from exactsar.base.errors import InputError, listing
from exactsar.estimation.models.error import DURBIN_ERROR, ERROR
from exactsar.estimation.models.general import GENERAL
from exactsar.estimation.models.lag import DURBIN, LAG
from exactsar.estimation.models.model import Model
from exactsar.estimation.models.sarar import SARAR

ModelName: TypeAlias = Literal[
    "lag", "error", "durbin", "slx", "ols", "durbin-error", "sarar", "general"
]

_SLX, _OLS = Model("slx", "SLX model", lags_regressors=True), Model("ols", "Linear model")
_ALL = LAG, ERROR, DURBIN, _SLX, _OLS, DURBIN_ERROR, SARAR, GENERAL
MODELS = {model.name: model for model in _ALL}
WITH_ONE_LAM = tuple(model.name for model in _ALL if model.pivot)


def model_named(name: str, among: tuple[str, ...] = tuple(MODELS)) -> Model:
    if isinstance(name, str) and name in MODELS and name not in among:
        raise InputError(f"model={name!r} is not covered here. Choose one of {listing(among)}.")
    return MODELS[choice("model", name, among)]


def with_lagged_regressors() -> str:
    """The choices, for a message: 'model="durbin" or model="slx" or …'."""
    return " or ".join(f'model="{model.name}"' for model in _ALL if model.lags_regressors)


def on_given_regressors(model: Model) -> Model:
    """The model that this one is once WX has joined X: the lag model for the Durbin model."""
    return next(m for m in _ALL if m.stated == model.stated and not m.lags_regressors)
