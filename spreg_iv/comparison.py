"""`compare`: several results side by side."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.errors import OptionError, check_choice, check_count, check_flag, listing, suggestion
from spreg_iv.inference.fit import Fit, two_sided
from spreg_iv.inference.impacts import KINDS, Impacts
from spreg_iv.notes import warn
from spreg_iv.printing import encodable
from spreg_iv.report.plots import chosen_terms, plot_coefficients, plot_one_impact
from spreg_iv.report.tables import Table, escape_html, number, p_value, printable
from spreg_iv.result import Result
from spreg_iv.systems.result import EquationColumn, SystemResult, as_columns

_Model = Result | SystemResult

_STATISTICS: dict[str, tuple[str, Callable[[Result], Any]]] = {
    "method": ("Method", lambda r: r.method + " (modified)" * r._fit.estimate.modified_scores),
    "nobs": ("Observations", lambda result: f"{result.nobs:,}"),
    "instruments": ("Instruments", lambda result: str(len(result.instruments) or "")),
    "r2": ("R2 or pseudo R2", lambda result: result._fit.r2[1]),
    "loglik": ("Log likelihood", lambda result: _likelihood(result, "loglik")),
    "aic": ("AIC", lambda result: _likelihood(result, "aic")),
    "bic": ("BIC", lambda result: _likelihood(result, "bic")),
}


@dataclass(frozen=True, repr=False)
class Comparison:
    """A table of models. It prints as text, and shows as HTML in a notebook."""

    _table: Table
    _legend: str
    _results: Mapping[str, Result]
    _terms: tuple[str, ...]
    _notes: tuple[str, ...] = ()

    def to_text(self) -> str:
        """The table as plain text."""
        return "\n".join([self._table.text(), self._legend, *map(_wrapped, self._notes)])

    def to_html(self) -> str:
        """A fragment of HTML."""
        below = "".join(f"<p>{escape_html(text)}</p>" for text in (self._legend, *self._notes))
        return f"<div>{self._table.html()}{below}</div>"

    def to_latex(self) -> str:
        """A ``tabular``, which needs no package. The notes come first, as comments."""
        comments = (f"% {printable(text)}" for text in self._notes)
        return "\n".join([*comments, self._table.latex(self._legend)])

    def to_markdown(self) -> str:
        """A Markdown table."""
        return self._table.markdown(" ".join(map(printable, (self._legend, *self._notes))))

    def to_frame(self) -> pd.DataFrame:
        """The cells as text. For numbers, use each result's ``tidy()``."""
        rows = self._table.rows
        return pd.DataFrame(
            [row[1:] for row in rows], [row[0] for row in rows], self._table.header[1:]
        )

    def plot(
        self,
        terms: Sequence[str] | None = None,
        level: float = 0.95,
        ax: Any = None,
        impacts: str | None = None,
    ) -> Any:
        """Plot each model's coefficients with their intervals, and return the axes.

        With ``impacts="direct"``, ``"indirect"`` or ``"total"``, plot those instead.
        """
        check_choice("impacts", impacts, (None, *KINDS))
        if impacts:
            found = {label: _impacts(x, level) for label, x in self._results.items()}
            return plot_one_impact(found, impacts, terms, level, ax)
        tables = {label: result.tidy(level) for label, result in self._results.items()}
        return plot_coefficients(tables, self._terms if terms is None else terms, level, ax)

    def __repr__(self) -> str:
        below = "\n".join([self._legend, *map(_wrapped, self._notes)])
        return f"{self._table.text(encodable)}\n{encodable(below)}"

    def _repr_html_(self) -> str:
        return self.to_html()


def compare(
    results: Sequence[_Model] | Mapping[str, _Model] | _Model,
    *more: _Model,
    labels: Sequence[str] | None = None,
    terms: Sequence[str] | Mapping[str, str] | None = None,
    stars: Sequence[float] | None = (0.1, 0.05, 0.01),
    stats: Sequence[str] | None = ("method", "nobs", "r2"),
    digits: int = 3,
    impacts: bool = False,
) -> Comparison:
    """Put models side by side, with standard errors in parentheses.

    Parameters
    ----------
    results, *more
        A list of results, a dictionary from column label to result, or the results themselves.
        A system gets a column for each equation.
    labels
        The column labels. The default is (1), (2), and so on.
    terms
        The coefficients to show, in order. A dictionary also gives each a new label.
    stars
        The p-values below which a coefficient gets one more star; None for no stars.
    stats
        Rows at the foot: ``"method"``, ``"nobs"``, ``"instruments"``, ``"r2"``, ``"loglik"``,
        ``"aic"``, ``"bic"``, or any row of ``diagnostics()``.
    digits
        The number of decimals.
    impacts
        Whether to add the direct, indirect and total impacts of the regressors that are shown.

    Examples
    --------
    >>> from spreg_iv import datasets, fit
    >>> data = datasets.load("columbus")
    >>> table = compare({"OLS": fit("CRIME ~ INC", data)}, stats=["nobs"])
    >>> table.to_frame().loc["INC", "OLS"]
    '-2.041***'
    """
    check_count("digits", digits, least=0)
    check_flag("impacts", impacts)
    models = labelled([results, *more] if more or isinstance(results, _Model) else results, labels)
    levels = _star_levels(stars)
    tables = [result.tidy().set_index("term") for result in models.values()]
    known = list(dict.fromkeys(term for table in tables for term in table.index))
    known.sort(key=lambda term: term.partition("[")[0] in ("rho", "alpha", "tau"))
    rows: list[tuple[str, ...]] = []
    shown = chosen_terms(terms, known, known)
    for term in shown:
        cells = [_cells(table, term, levels, digits) for table in tables]
        label = str(terms[term]) if isinstance(terms, Mapping) else term
        rows += [(label, *(cell[0] for cell in cells)), ("", *(cell[1] for cell in cells))]
    found = {label: _impacts(result) for label, result in models.items() if impacts}
    if impacts:
        labels_of = terms if isinstance(terms, Mapping) else {}
        rows += _impact_rows(
            models, found, None if terms is None else shown, labels_of, levels, digits
        )
    wanted = [stats] if isinstance(stats, str) else () if stats is None else stats
    foot = [_statistic(name, models, digits) for name in wanted]
    foot[:0] = _clauses(list(models.values())) if wanted else []
    if len(set(outcomes := [result._fit.design.outcome for result in models.values()])) > 1:
        foot.insert(0, ("Outcome", *outcomes))
    marks = "".join(f" {'*' * j} p < {level:g}" for j, level in enumerate(levels, 1))
    table = Table(("", *models), (*rows, *foot), rule_before=len(rows))
    return Comparison(
        table,
        f"Standard errors in parentheses.{marks}",
        models,
        () if terms is None else tuple(shown),
        (*_incomparable(list(models.values()), wanted), *_caveats(models, found)),
    )


def _impacts(result: Result, level: float = 0.95) -> pd.DataFrame:
    if isinstance(result, EquationColumn):
        return result.in_system(level)
    return Impacts(result._fit, plain=True).averages(level)


def _impact_rows(
    models: Mapping[str, Result],
    found: Mapping[str, pd.DataFrame],
    shown: Sequence[str] | None,
    labels: Mapping[str, str],
    levels: list[float],
    digits: int,
) -> Iterator[tuple[str, ...]]:
    known = list(dict.fromkeys(name for table in found.values() for name in table.index))
    for kind in KINDS:
        tables = [_tidy_impacts(models[label]._fit, table, kind) for label, table in found.items()]
        for name in known if shown is None else [x for x in shown if x in known]:
            cells = [_cells(table, name, levels, digits) for table in tables]
            if not any(cell[0] for cell in cells):
                continue
            yield f"{kind.capitalize()}: {labels.get(name, name)}", *(cell[0] for cell in cells)
            yield "", *(cell[1] for cell in cells)


def _tidy_impacts(fit: Fit, table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """An impact that the model rules out has no cell."""
    table = table[(table[kind] != 0) | (table[f"{kind}_se"] > 0)]
    value, error = table[kind], table[f"{kind}_se"]
    p_values = two_sided((value / error).to_numpy(), fit.estimate.uncertainty.df)
    return pd.DataFrame({"estimate": value, "std_error": error, "p_value": p_values})


def _clauses(results: list[Result]) -> list[tuple[str, ...]]:
    """Rows for the effects, the weights and the clusters, if any model has effects or weights."""
    specs = [result._fit.design.spec for result in results]
    rows = [
        ("Fixed effects", *(", ".join(map(str, spec.effects)) for spec in specs)),
        ("Random effects", *(spec.random or "" for spec in specs)),
        ("Observation weights", *(spec.row_weights or "" for spec in specs)),
    ]
    if rows := [row for row in rows if any(row[1:])]:
        rows.append(("Clusters", *(", ".join(x._fit.settings.cov.columns) for x in results)))
    return [row for row in rows if any(row[1:])]


def _incomparable(results: list[Result], stats: Sequence[str]) -> Iterator[str]:
    """A likelihood is that of one outcome on one set of rows."""
    if not {"loglik", "aic", "bic"}.intersection(stats):
        return
    fits = [r._fit for r in results if r._fit.estimate.measures.loglik is not None]
    outcomes = [
        np.sort(fit.design.y if fit.design.spec.effects else fit.design.raw.y) for fit in fits
    ]
    if any(
        len(y) != len(outcomes[0]) or not np.allclose(y, outcomes[0], 0, 1e-9 * np.ptp(y))
        for y in outcomes
    ):
        text = (
            "These models differ in their rows, their outcome or their absorbed effects, so their "
            "likelihoods, AIC and BIC do not compare. Fit them to the same outcome, on the rows "
            "that are complete for all."
        )
        warn(text)
        yield text


def _caveats(models: Mapping[str, Result], impacts: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    labels: dict[str, list[str]] = {}
    for label, result in models.items():
        remarks = impacts[label].attrs.get("notes", ()) if impacts else ()
        for text in (*result._caveats, *remarks):
            labels.setdefault(text, []).append(label)
    return (f"{', '.join(names)}: {text}" for text, names in labels.items())


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 88, subsequent_indent="  ", break_on_hyphens=False)


def _star_levels(stars: Sequence[float] | float | None) -> list[float]:
    if stars is None or isinstance(stars, bool):
        return [0.1, 0.05, 0.01] if stars else []
    levels = list(stars) if isinstance(stars, Iterable) else [stars]
    if not all(isinstance(level, float) and 0 < level < 1 for level in levels):
        raise OptionError(f"stars must list p-values, such as (0.1, 0.05, 0.01), not {stars!r}.")
    return sorted(levels, reverse=True)


def labelled(
    results: Any, labels: Sequence[str] | None, caller: str = "compare"
) -> dict[str, Result]:
    items = list(results.values()) if isinstance(results, Mapping) else results
    if caller != "compare" and isinstance(items, list | tuple) and SystemResult in map(type, items):
        raise OptionError(f"{caller} is derived for single equations. Fit each of them with fit().")
    if not (
        isinstance(items, list | tuple) and items and all(isinstance(x, _Model) for x in items)
    ):
        raise OptionError(f"{caller} takes a list of results: {caller}([first, second]).")
    if labels is None:
        labels = (
            list(results)
            if isinstance(results, Mapping)
            else [f"({j + 1})" for j in range(len(items))]
        )
    if isinstance(labels, str) or not len(set(map(str, labels))) == len(labels) == len(items):
        raise OptionError(f"labels must give {len(items)} different names, one for each model.")
    columns: list[tuple[str, Result]] = []
    for label, item in zip(map(str, labels), items, strict=True):
        if isinstance(item, SystemResult):
            columns += [(f"{label} {name}", x) for name, x in as_columns(item).items()]
        else:
            columns.append((label, item))
    if len(dict(columns)) < len(columns):
        raise OptionError("A label repeats that of a system's equation. Choose other labels.")
    return dict(columns)


def _cells(table: pd.DataFrame, term: str, levels: list[float], digits: int) -> tuple[str, str]:
    if term not in table.index:
        return "", ""
    row = table.loc[term]
    error = number(row.std_error, digits)
    stars = "*" * sum(row.p_value < level for level in levels)
    return number(row.estimate, digits) + stars, f"({error})" if error else ""


def _statistic(name: str, models: Mapping[str, Result], digits: int) -> tuple[str, ...]:
    if name in _STATISTICS:
        label, value = _STATISTICS[name]
        if name == "r2" and any(r._fit.r2[0] == "uncentred R2" for r in models.values()):
            label += " (uncentred if no constant)"
        values = (value(result) for result in models.values())
        return label, *(x if isinstance(x, str) else number(x, digits) for x in values)
    tables = [result.diagnostics() for result in models.values()]
    if not any(name in table.index for table in tables):
        known = list(
            dict.fromkeys([*_STATISTICS, *(row for table in tables for row in table.index)])
        )
        raise OptionError(
            f"No model has the statistic {name}.{suggestion(name, known)} They have "
            f"{listing(known, 40)}."
        )
    rows = (table.reindex([name]).iloc[0] for table in tables)
    return name, *(
        number(row.statistic, digits) + (f" [p {p}]" if (p := p_value(row.p_value)) else "")
        for row in rows
    )


def _likelihood(result: Result, name: str) -> float:
    value = getattr(result._fit.estimate.measures, name)
    return float("nan") if value is None else value
