"""A diagnosis, as numbers and in words."""

from __future__ import annotations

import html
import json
import textwrap
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from exactsar.base.stored import Stored
from exactsar.fitting.report import _without_infinities
from exactsar.studies.coverage import CoverageStudy

_JSON_VERSION = 1
_TEXT_WIDTH = 96


class Finding(NamedTuple):
    """`status` is "ok", "note", "caution", "problem" or "skipped"."""

    topic: str
    status: str
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Stored, kind="diagnosis"):
    """The result of `diagnose`. Print it to read the `findings`.

    A value is None where it does not exist or was left out, and a finding then says why. `bias`,
    `median_bias` and `probability_below` (that the estimate falls below `lam`) are exact.
    `study` is the simulation behind `wald_coverage`.
    """

    model: str
    n: int
    links: int
    islands: tuple[Hashable, ...]
    components: int
    connectivity: float
    findings: tuple[Finding, ...]
    identified: bool
    parameter_space: tuple[float, float] | None = None
    single_peaked: bool | None = None
    support: tuple[float, float] | None = None
    lam: float | None = None
    bias: float | None = None
    median_bias: float | None = None
    probability_below: float | None = None
    wald_coverage: float | None = None
    wald_coverage_se: float | None = None
    study: CoverageStudy | None = field(default=None)

    def summary(self) -> str:
        """The findings as text."""
        lines = [self._heading(), ""]
        for topic, status, text in self.findings:
            start = (
                f"{status.upper() if status in ('caution', 'problem') else status:<9}{topic:<17}"
            )
            lines += textwrap.wrap(
                text,
                _TEXT_WIDTH,
                initial_indent=start,
                subsequent_indent=" " * len(start),
                break_on_hyphens=False,
            )
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the study's draws, as plain numbers and text."""
        record: dict[str, Any] = {"version": _JSON_VERSION}
        for name in (part.name for part in fields(self) if part.name not in ("findings", "study")):
            value = getattr(self, name)
            record[name] = list(value) if isinstance(value, tuple) else value
        simulated = self.study and {
            name: getattr(self.study, name)
            for name in ("level", "draws", "failed", "bias", "bias_se", "rmse")
        }
        return record | {"study": simulated, "findings": [f._asdict() for f in self.findings]}

    def to_json(self) -> str:
        """`to_dict` as JSON, in which an unbounded end is null."""
        return json.dumps(_without_infinities(self.to_dict()), indent=2, default=str)

    def _heading(self) -> str:
        statuses = [finding.status for finding in self.findings]
        counts = [
            f"{count} {name}{'s' * (count > 1)}"
            for name in ("problem", "caution")
            if (count := statuses.count(name))
        ]
        skipped = f"; {statuses.count('skipped')} check(s) left out" * ("skipped" in statuses)
        model = "Durbin" if self.model == "durbin" else self.model
        verdict = " and ".join(counts) or "no cause for concern"
        return f"The {model} model on {self.n:,} units: {verdict}{skipped}"

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>"
            + "".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in finding)
            + "</tr>"
            for finding in self.findings
        )
        return f"<p><b>{self._heading()}</b></p>\n<table>{rows}</table>"

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Diagnosis: {self._heading()}>"
