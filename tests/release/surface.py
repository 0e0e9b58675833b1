"""The public names, signatures and flags of the installed package, as plain data."""

import argparse
import dataclasses
import inspect
from importlib import import_module

import numpy as np

import exactsar as es

MODULES = ("coordinates", "datasets", "families", "groups", "plots", "strategies", "zonal")
COMMANDS = ("demo", "fit", "check", "table", "derive")


def signature(function):
    """Each parameter's name, kind and default."""
    found = []
    for p in inspect.signature(function).parameters.values():
        default = None if p.default is p.empty else repr(p.default).split(" at 0x")[0]
        found.append([p.name, p.kind.name, default])
    return found


def members(name, value):
    """What users can reach on a class or an object: a signature, or None for an attribute."""
    names = [member for member in dir(value) if not member.startswith("_")]
    if dataclasses.is_dataclass(value):
        names += [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
    found = {}
    for member in names:
        is_method = inspect.isfunction(inspect.getattr_static(value, member, None))
        found[f"{name}.{member}"] = signature(getattr(value, member)) if is_method else None
    return found


def returned_objects():
    """Objects whose classes have no public name."""
    W, balanced = es.families.groups([2, 3, 4]), es.groups.Balanced(6, 5)
    data, eire = es.datasets.eire()
    law, simulated = es.mle_distribution(W, 0.3), {"method": "simulation", "draws": 20}
    study = es.coverage_study(W, 0.3, draws=5)
    return {
        "law": law,
        "censored law": es.mle_distribution(W, 0.3, bounds=(0, 1)),
        "precise law": es.mle_distribution(W, 0.3, digits=20),
        "precise censored law": es.mle_distribution(W, 0.3, digits=20, bounds=(0, 1)),
        "simulated law": es.mle_distribution(W, 0.3, **simulated),
        "censored simulation": es.mle_distribution(W, 0.3, bounds=(0, 1), **simulated),
        "saddlepoint law": es.mle_distribution(W, 0.3, method="saddlepoint"),
        "bootstrap": es.bootstrap(es.fit("OWNCONS ~ ROADACC", data, eire), draws=20),
        "closed law": balanced.law(0.3),
        "precise closed law": es.groups.Balanced(6, 5, digits=20).law(0.3),
        "theta law": balanced.theta_law(0.3),
        "matched sum": es.groups.approximate(es.ChiSquareSum([1, 2])),
        "sum": es.ChiSquareSum([1, 2]),
        "precise sum": es.ChiSquareSum([1, 2], digits=20),
        "enclosure": es.ChiSquareSum([1, 2], digits=20).enclosure("cdf", 1),
        "sphere": es.SphereForm(np.arange(3.0), np.ones(3)),
        "study": study,
        "coverage": study.wald,
    }


def names():
    found = {}
    for prefix, module in [("", es), *((f"{m}.", getattr(es, m)) for m in MODULES)]:
        for name in module.__all__:
            value = getattr(module, name)
            is_error = inspect.isclass(value) and issubclass(value, BaseException)
            takes_arguments = callable(value) and not is_error
            built_by_package = name in ("FitResult", "EstimatorLaw")
            pinned = takes_arguments and not built_by_package
            found[prefix + name] = signature(value) if pinned else None
            if inspect.isclass(value) and not is_error:
                found |= members(prefix + name, value)
    for name, value in returned_objects().items():
        found |= members(f"<{name}>", value)
    return found


def flags():
    """Each flag's choices, default and number of values."""
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"exactsar.cli.{command}").configure(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"{command} {flag}"] = {
                    "choices": action.choices and list(action.choices),
                    "default": repr(action.default),
                    "nargs": action.nargs,
                    "required": action.required,
                }
    return found
