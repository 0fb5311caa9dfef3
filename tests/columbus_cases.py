"""The cases of reference/extensions.json that are a single fit."""

import json

import numpy as np
from support import REFERENCE, peer_data, told

import spreg_iv as siv

CASES = {x["id"]: x for x in json.loads((REFERENCE / "extensions.json").read_text())["cases"]}


def checked_case(name, **changes):
    """The case and its fit, once the estimates and standard errors that it lists agree."""
    case = CASES[name]
    options = {key: eval(text, dict(vars(siv))) for key, text in case["options"].items()} | changes
    result = told(siv.fit, case["formula"], peer_data(case["data"]), **case["weights"], **options)[
        0
    ]
    for key in {"params", "std_errors"} & set(case):
        found = getattr(result, key)[list(case[key])]
        np.testing.assert_allclose(found, list(case[key].values()), rtol=case["rtol"])
    return case, result


def within_three_errors(label, found, target, error):
    """`error` is the simulation error of what was found."""
    print(f"{label}: {found:.3f} (target {target})")
    assert abs(found - target) <= 3 * error, label


def check_targets(label, rows, truth, mean=None, spread=None, coverage=None):
    """Hold one coefficient's rows of `MonteCarlo.estimates`, or of many `tidy()`, to targets."""
    count, values = len(rows), rows.estimate
    if mean is not None:
        within_three_errors(f"{label} mean", values.mean(), mean, values.sem())
    if spread is not None:
        error = values.std() * np.sqrt((values.kurt() + 2) / (4 * count))
        within_three_errors(f"{label} SD", values.std(), spread, error)
    covered = ((rows.conf_low < truth) & (truth < rows.conf_high)).mean()
    error = np.sqrt(coverage * (1 - coverage) / count)
    within_three_errors(f"{label} coverage", covered, coverage, error)
