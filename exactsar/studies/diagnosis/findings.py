"""A diagnosis, as numbers and in words."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

from exactsar.base.stored import Stored
from exactsar.base.types import Range
from exactsar.estimation.models import MODELS
from exactsar.io.records import json_text
from exactsar.io.render import Html, Text
from exactsar.io.tabular import Column, Document, Row, Tabular
from exactsar.studies.coverage import CoverageStudy

_JSON_VERSION = 1
_TEXT_WIDTH = 96
# Room for the longest status and the longest topic, so that all diagnoses line up alike.
_COLUMNS = [Column(align="left", width=width) for width in (7, 15, 0)]
_ALARMS = ("problem", "caution")


class Finding(NamedTuple):
    """The outcome of one check. `status` is "ok", "note", "caution", "problem" or "skipped"."""

    topic: str
    status: Literal["ok", "note", "caution", "problem", "skipped"]
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Stored, kind="diagnosis"):
    """The result of `diagnose`. Print it to read the `findings`.

    A value is None where it does not exist or was left out, and a finding then says why.

    Attributes
    ----------
    model, estimator : str
        Those that were examined.
    n, links, components : int
        The numbers of units, of links (one that runs both ways counts twice) and of separate parts.
    islands : tuple
        The ids of the units that have no neighbours.
    connectivity : float
        Smith's measure, where 1 links everyone to everyone.
    findings : tuple
        Each check's `topic`, `text` and `status`: "ok", "note", "caution", "problem" or "skipped".
    identified : bool
        Whether the estimator exists and depends on the data.
    parameter_space, support : tuple of float or None
        Where λ can lie, and where its estimate can.
    single_peaked : bool or None
        Whether the likelihood is sure to have one peak.
    lam : float or None
        The true λ that the next figures suppose.
    bias, median_bias, probability_below : float or None
        They are exact. The last is the probability that the estimate falls below `lam`.
    wald_coverage, wald_coverage_se : float or None
        The simulated coverage of Wald's interval, and its standard error.
    study : CoverageStudy or None
        The simulation behind `wald_coverage`.
    detectable, detectable_se : float or None
        The least positive λ at which the one-sided exact 5% test has power 0.8, and its error if
        that was simulated.

    Examples
    --------
    >>> import exactsar as es
    >>> es.diagnose(es.families.complete(8), X=[1] * 8).identified
    False
    """

    model: str
    n: int
    links: int
    islands: tuple[Hashable, ...]
    components: int
    connectivity: float
    findings: tuple[Finding, ...]
    identified: bool
    parameter_space: Range | None = None
    single_peaked: bool | None = None
    support: Range | None = None
    lam: float | None = None
    bias: float | None = None
    median_bias: float | None = None
    probability_below: float | None = None
    wald_coverage: float | None = None
    wald_coverage_se: float | None = None
    study: CoverageStudy | None = None
    estimator: str = "ml"
    detectable: float | None = None
    detectable_se: float | None = None

    def summary(self) -> str:
        """The findings as text.

        Returns
        -------
        str
            A verdict, and then each finding with its status.

        Examples
        --------
        >>> import exactsar as es
        >>> "PROBLEM" in es.diagnose(es.families.complete(8), X=[1] * 8).summary()
        True
        """
        rows = [
            (status.upper() if status in _ALARMS else status, topic, text)
            for topic, status, text in self.findings
        ]
        return Text.document(self._document(rows))

    def to_dict(self) -> dict[str, object]:
        """Everything but the study's draws, as plain numbers and text.

        Returns
        -------
        dict
            The attributes by name, and the format's "version".

        Examples
        --------
        >>> import exactsar as es
        >>> es.diagnose(es.families.complete(8), X=[1] * 8).to_dict()["links"]
        56
        """
        record: dict[str, object] = {"version": _JSON_VERSION}
        for name in (part.name for part in fields(self) if part.name not in ("findings", "study")):
            value = getattr(self, name)
            record[name] = list(value) if isinstance(value, tuple) else value
        simulated = self.study and {
            name: getattr(self.study, name)
            for name in ("level", "draws", "failed", "bias", "bias_se", "rmse")
        }
        return record | {"study": simulated, "findings": [f._asdict() for f in self.findings]}

    def to_json(self) -> str:
        """`to_dict` as JSON, in which an unbounded end is null.

        Returns
        -------
        str
            The JSON text.

        Examples
        --------
        >>> import json
        >>> import exactsar as es
        >>> json.loads(es.diagnose(es.families.complete(8), X=[1] * 8).to_json())["identified"]
        False
        """
        return json_text(self.to_dict())

    def _heading(self) -> str:
        statuses: list[str] = [finding.status for finding in self.findings]
        counts = [
            f"{count} {name}{'s' if count > 1 else ''}"
            for name in _ALARMS
            if (count := statuses.count(name))
        ]
        verdict = " and ".join(counts) or "no cause for concern"
        if skipped := statuses.count("skipped"):
            verdict += f"; {skipped} check(s) left out"
        model = MODELS[self.model].title.removeprefix("Spatial ")
        estimator = "" if self.estimator == "ml" else f", {self.estimator} estimator"
        return f"The {model} on {self.n:,} units{estimator}: {verdict}"

    def _document(self, rows: Sequence[Row]) -> Document:
        return Document(self._heading(), tables=[Tabular(_COLUMNS, rows, gap=2, wrap=_TEXT_WIDTH)])

    def _repr_html_(self) -> str:
        return Html.document(self._document(self.findings))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Diagnosis: {self._heading()}>"
