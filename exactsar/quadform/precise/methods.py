"""Tails and densities of a form: the cases that need no work, and the choice of a method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from flint import arb, ctx

from exactsar.base.errors import InputError
from exactsar.quadform.precise import closed, proved_contour, series
from exactsar.quadform.precise.balls import WORK_LIMIT, Found, Undecided, afford, sign, total
from exactsar.quadform.precise.form import Form, NotApplicable, Plan, Weight, shape_of

METHODS = ("auto", "contour", "zonal", "closed-form")
_PLAIN = Weight()


def small_tail(form: Form, x: arb, method: str) -> tuple[Found, bool]:
    """The tail that lies on the far side of x from the mean, and whether it is the upper one."""
    form, x, is_upper = _oriented(form, x)
    if not form.sides[0] and sign(x, "x") >= 0:
        return Found(arb(0)), is_upper
    modules = {"closed-form": closed, "zonal": series, "contour": proved_contour}
    planners = {name: partial(module.tail, form, x) for name, module in modules.items()}
    return _follow(planners, form, method), is_upper


def density(form: Form, x: arb, method: str, weight: Weight = _PLAIN) -> Found:
    """The density at x, or with a `weight` the derivative of a tail in a parameter."""
    if not all(form.sides) and sign(x, "x") != (1 if form.sides[0] else -1):
        return Found(arb(0))
    if x.is_zero() and shape_of(form.terms) <= 1 and sign(weight.constant, "a slope"):
        return Found(arb.pos_inf())
    form, x, _ = _oriented(form, x)
    planners = {
        "closed-form": partial(_weighted, closed.density, form, x, weight),
        "zonal": partial(_weighted, series.density, form, x, weight),
        "contour": partial(proved_contour.density, form, x, weight),
    }
    return _follow(planners, form, method)


def _oriented(form: Form, x: arb) -> tuple[Form, arb, bool]:
    """The form and x, both negated if x is below the mean."""
    if x.mid() >= form.mean().mid():
        return form, x, True
    return form.mirrored(), -x, False


def _weighted(plain: Callable[[Form, arb], Plan], form: Form, x: arb, weight: Weight) -> Plan:
    """For a central form, each r_j only adds two degrees of freedom to a plain density."""
    form.require_central()
    parts = [(a, form.raised(j)) for j, a in enumerate(weight.first)] + [(weight.constant, form)]
    plans = [(a, plain(part, x)) for a, part in parts if not a.is_zero()]
    return Plan(sum(p.cost for _, p in plans), lambda: total(a * p.run() for a, p in plans))


def _follow(planners: Mapping[str, Callable[[], Plan]], form: Form, method: str) -> Found:
    if method == "auto":
        return _cheapest(planners, form)
    try:
        plan = planners[method]()
    except NotApplicable as limit:
        way_out = _way_out(planners, method)
        raise InputError(f'method="{method}" {limit}. {way_out}') from None
    if plan.cost > WORK_LIMIT:
        afford(plan.cost, f'method="{method}" at this point', _way_out(planners, method))
    return Found(plan.run(), method)


def _cheapest(planners: Mapping[str, Callable[[], Plan]], form: Form) -> Found:
    """Try the methods in order of cost. The sums can cancel, but the contour always serves."""
    plans = {name: _plan(planners[name]) for name in ("closed-form", "zonal")}
    integral = None
    for name, plan in sorted(plans.items(), key=lambda item: item[1].cost):
        if plan.cost > proved_contour.least_cost(form):
            integral = integral or planners["contour"]()
        if plan.cost <= min(WORK_LIMIT, integral.cost if integral else WORK_LIMIT):
            value = plan.run()
            if value.is_finite() and value.rel_accuracy_bits() > ctx.prec // 2:
                return Found(value, name)
    integral = integral or planners["contour"]()
    afford(integral.cost, "This value, by the cheapest method,", "Ask for fewer digits.")
    return Found(integral.run(), "contour")


def _plan(planner: Callable[[], Plan]) -> Plan:
    try:
        return planner()
    except NotApplicable:
        return Plan(float("inf"), arb.nan)
    except Undecided:
        return Plan(WORK_LIMIT, arb.nan)


def _way_out(planners: Mapping[str, Callable[[], Plan]], failed: str) -> str:
    costs = {name: _plan(planner).cost for name, planner in planners.items() if name != failed}
    able = [f'method="{name}"' for name in reversed(costs) if costs[name] <= WORK_LIMIT]
    return f"Use {' or '.join(able)}." if able else 'Ask for fewer digits, with method="contour".'


def least_cost(form: Form) -> float:
    """About what one tail at zero costs by the cheapest method."""
    form, x, _ = _oriented(form, arb(0))
    if not all(form.sides):
        return 0.0
    return min(
        _plan(partial(module.tail, form, x)).cost for module in (closed, series, proved_contour)
    )
