"""Weights files: GAL, GWT, KWT and edge lists.

libpysal's readers change the type of ids according to which other files lie nearby, and their
errors name no line, so these short formats are read here. The tests compare the two.
"""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from spreg_iv.errors import WeightsError, counted, listing
from spreg_iv.weights.core import Weights, from_links
from spreg_iv.weights.ids import locate

SUFFIXES = (".gal", ".gwt", ".kwt", ".csv", ".tsv", ".txt")

_Lines = Iterator[tuple[int, list[str]]]


@dataclass
class _Links:
    """The links of one file, checked as they are added."""

    file: str
    units: dict[str, int] = field(default_factory=dict)
    values: dict[tuple[str, str], float] = field(default_factory=dict)
    first_line: dict[str, int] = field(default_factory=dict)
    declared: int | None = None
    id_column: str | None = None

    def error(self, line: int, problem: str) -> WeightsError:
        return WeightsError(f"{self.file}, line {line}: {problem}.")

    def add(self, line: int, unit: str, neighbour: str, weight: str = "1") -> None:
        value = _number(weight)
        if value is None or not math.isfinite(value):
            raise self.error(line, f"the weight '{weight}' is not a finite number")
        if (unit, neighbour) in self.values:
            raise self.error(line, f"the pair {unit}, {neighbour} is listed a second time")
        self.values[unit, neighbour] = value
        self.first_line.setdefault(neighbour, line)

    def read_header(self, lines: _Lines) -> None:
        """Read ``n``, or GeoDa's ``0 n layer id_column``."""
        line, fields = next(lines, (1, []))
        count = fields[min(1, len(fields) - 1)] if fields else ""
        if not _is_count(count) or (len(fields) > 1 and fields[0] != "0") or int(count) == 0:
            raise self.error(line, "expected the number of units, or '0 n name id_column'")
        self.declared, self.id_column = int(count), fields[-1] if len(fields) > 3 else None


def read_weights(file: Path, labels: pd.Index | None = None) -> Weights:
    """Read a file, unscaled. ``labels`` are the data's ids, which can name unlisted islands."""
    links, suffix = _Links(file.name), file.suffix.lower()
    text = _read_text(file)
    if suffix == ".gal":
        _read_gal(links, _split(text, None))
    elif suffix in (".gwt", ".kwt"):
        lines = _split(text, None)
        links.read_header(lines)
        _read_pairs(links, lines, 3)
    else:
        _read_edge_list(links, text)
    if suffix != ".gal":
        _complete_units(links, labels)
    rows, columns = ([links.units[pair[side]] for pair in links.values] for side in (0, 1))
    matrix = from_links(rows, columns, list(links.values.values()), len(links.units))
    return Weights(matrix, _typed(list(links.units)), None, file.name, links.id_column)


def _read_text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig")
    except UnicodeError:
        raise WeightsError(f"{file.name} is not UTF-8 text. Save it as UTF-8.") from None
    except OSError as error:
        raise WeightsError(f"{file.name} cannot be read: {error.strerror}.") from None


def _split(text: str, separator: str | None) -> _Lines:
    """The fields of each line that is not blank, with its number."""
    for number, line in enumerate(text.splitlines(), 1):
        fields = (
            line.split() if separator is None else next(csv.reader([line], delimiter=separator))
        )
        if any(fields := [item.strip().strip('"') for item in fields]):
            yield number, fields


def _read_gal(links: _Links, lines: _Lines) -> None:
    links.read_header(lines)
    line = 1
    for line, fields in lines:
        if len(fields) != 2 or not _is_count(fields[1]):
            raise links.error(line, "expected a unit's id and its number of neighbours")
        unit, count = fields[0], int(fields[1])
        if unit in links.units:
            raise links.error(line, f"the unit {unit} is listed a second time")
        links.units[unit] = len(links.units)
        line, neighbours = next(lines, (line + 1, [])) if count else (line, [])
        if len(neighbours) != count:
            expected = counted(count, "neighbour")
            raise links.error(line, f"unit {unit} should have {expected}, not {len(neighbours)}")
        for neighbour in neighbours:
            links.add(line, unit, neighbour)
    if len(links.units) != links.declared:
        raise links.error(
            line,
            f"the file ends after {len(links.units)} units, but its header says {links.declared}",
        )
    for neighbour, line in links.first_line.items():
        if neighbour not in links.units:
            raise links.error(line, f"the neighbour {neighbour} is not one of the file's units")


def _read_pairs(links: _Links, lines: _Lines, width: int) -> None:
    for line, fields in lines:
        if len(fields) != width or not all(fields):
            layout = "unit, neighbour, weight" if width == 3 else "unit, neighbour"
            raise links.error(line, f"expected {width} fields ({layout})")
        links.add(line, *fields)


def _read_edge_list(links: _Links, text: str) -> None:
    first_line = text.lstrip().partition("\n")[0]
    lines = list(_split(text, next((mark for mark in "\t;," if mark in first_line), None)))
    if not lines or len(lines[0][1]) not in (2, 3):
        raise links.error(1, "an edge list has the columns unit, neighbour and perhaps weight")
    first = lines[0][1]
    if len(first) == 3:
        has_header = _number(first[2]) is None
    else:
        has_header = not set(first) & {item for _, fields in lines[1:] for item in fields}
        has_header &= _number(first[0]) is None
    _read_pairs(links, iter(lines[has_header:]), len(first))


def _complete_units(links: _Links, labels: pd.Index | None) -> None:
    """List the units of a file of pairs. Its islands appear in the header's count only."""
    units = list(dict.fromkeys(pair[side] for side in (0, 1) for pair in links.values))
    if not units:
        raise WeightsError(f"{links.file} lists no links.")
    unlisted = (links.declared or len(units)) - len(units)
    if unlisted > 0 and labels is not None and len(labels) == links.declared:
        positions = locate(pd.Index(units), labels) if labels.is_unique else np.array([-1])
        if (positions >= 0).all():
            units += [str(label) for label in labels.delete(positions)]
    if links.declared not in (None, len(units)):
        raise WeightsError(
            f"{links.file} names {counted(len(units), 'unit')} ({listing(units, 4)}), but its "
            f"header says {links.declared}. If the others are islands, pass the data and id= to "
            "name them."
        )
    if all(_is_count(unit) for unit in units):
        units.sort(key=int)
    links.units = {unit: position for position, unit in enumerate(units)}


def _typed(units: list[str]) -> pd.Index:
    """Integers where nothing is lost by it; text otherwise, so that "01" stays "01"."""
    whole = all(_is_count(unit) and str(int(unit)) == unit for unit in units)
    return pd.Index([int(unit) for unit in units] if whole else units)


def _is_count(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 19


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
