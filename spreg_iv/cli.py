"""The ``spreg-iv`` command."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from spreg_iv import __version__, datasets
from spreg_iv.api import fit
from spreg_iv.covariance.dependent import HAC, Cluster, NeweyWest
from spreg_iv.errors import OptionError, SpregIVError, SpregIVWarning
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.lasso import Lasso
from spreg_iv.instruments.select import Select
from spreg_iv.methods import METHODS
from spreg_iv.result import Result

DEMO = "CRIME ~ W*CRIME + INC + [HOVAL ~ DISCBD] | errors=SAR(M)"
USER_ERROR = 2

_SHARED_OPTIONS = ("method", "small", "id", "time", "missing", "seed")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, or 2 after a user's mistake."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.demo == bool(options.formula) or bool(options.formula) != bool(options.data):
        parser.error("give a formula and a data file, or --demo alone")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpregIVWarning)
        try:
            result = _fit(options)
        except SpregIVError as error:
            print(f"spreg-iv: error: {error}", file=sys.stderr)
            return USER_ERROR
    # The text summary carries the notes; the other formats would lose them.
    remarks = [] if options.format == "text" else result.notes
    remarks += [str(w.message) for w in caught if not issubclass(w.category, SpregIVWarning)]
    for remark in remarks:
        print(f"spreg-iv: note: {remark}", file=sys.stderr)
    encoding = sys.stdout.encoding or "utf-8"
    print(_render(result, options.format).encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="spreg-iv",
        usage="%(prog)s FORMULA DATA [options]\n       %(prog)s --demo",
        description="Fit a spatial or instrumental-variable model.",
        epilog='Example: spreg-iv "y ~ W*y + x + [z ~ i]" map.shp -w W=queen',
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("formula", nargs="?", metavar="FORMULA", help="the model, in quotes")
    add("data", nargs="?", metavar="DATA", help="a shapefile or a CSV file")
    add("--demo", action="store_true", help="fit an example model to the Columbus data")
    add(
        "-w",
        "--weights",
        action="append",
        default=[],
        metavar="NAME=SOURCE",
        help="a recipe such as W=queen or 'M=knn(4)', or a weights file; may be repeated",
    )
    add("--id", metavar="COLUMN", help="the column that matches rows to the weights")
    add("--time", metavar="COLUMN", help="the column that holds the periods")
    add("--method", metavar="NAME", help=", ".join(METHODS))
    add(
        "--cov",
        metavar="NAME",
        help="classical, robust, HC1 to HC3, bekker, sandwich, "
        "'cluster(COLUMN)', 'hac(KERNEL)' or 'neweywest(LAGS)'",
    )
    add("--instruments", choices=["auto", "lasso"], help="choose among many instruments")
    add("--lags", type=int, metavar="ORDER", help="the highest power of W in the instruments")
    add("--small", action="store_true", help="divide by n - k and use t statistics")
    add("--missing", choices=["drop", "raise"], default="drop", help="for incomplete rows")
    add("--seed", type=int, default=0, help="for methods with a random step")
    add("--format", choices=["text", "csv", "json", "latex"], default="text")
    add("--version", action="version", version=f"%(prog)s {__version__}")
    return parser


def _fit(options: argparse.Namespace) -> Result:
    keywords: dict[str, Any] = {name: getattr(options, name) for name in _SHARED_OPTIONS}
    keywords["cov"] = _covariance(options.cov)
    keywords["instruments"] = _instruments(options.instruments, options.lags)
    weights: dict[str, Any] = {}
    for item in options.weights:
        name, equals, source = (part.strip() for part in item.partition("="))
        if not (equals and name.isidentifier()):
            raise OptionError(f"-w {item} needs the name that the formula uses, as in -w W=queen.")
        if name in (*weights, *keywords, "formula", "data"):
            raise OptionError(f"-w {item}: the name {name} is taken. Choose another.")
        weights[name] = source
    formula, data = options.formula, options.data
    if options.demo:
        formula, data = DEMO, datasets.load("columbus")
        weights = {"W": "queen", "M": "knn(4)", **weights}
    return fit(formula, data, **keywords, **weights)


def _instruments(rule: str | None, order: int | None) -> Any:
    if rule == "lasso":
        if order is not None:
            raise OptionError("--lags does not apply to --instruments lasso.")
        return Lasso()
    if order is None:
        return rule
    return Select(order) if rule else Lags(order)


def _covariance(text: str | None) -> Any:
    name, bracket, rest = (text or "").strip().partition("(")
    if not (bracket and rest.endswith(")")):
        return text
    argument = rest[:-1].strip().strip("'\"")
    match name.strip().lower().replace("-", ""):
        case "cluster":
            return Cluster(argument)
        case "hac":
            return HAC(argument)
        case "neweywest" if argument.isdecimal():
            return NeweyWest(int(argument))
    return text


def _render(result: Result, form: str) -> str:
    if form == "text":
        return str(result)
    if form == "latex":
        return result.summary().to_latex()
    table = result.tidy()
    if form == "json":
        rows = [
            {key: None if key != "term" and not math.isfinite(x) else x for key, x in row.items()}
            for row in table.to_dict("records")
        ]
        return json.dumps(rows, indent=2)
    # A spreadsheet would run a name that starts like a formula; the apostrophe keeps it text.
    risky = table["term"].str.lstrip().str.startswith(("=", "+", "-", "@"))
    table.loc[risky, "term"] = "'" + table.loc[risky, "term"]
    return str(table.to_csv(index=False, lineterminator="\n")).rstrip("\n")
