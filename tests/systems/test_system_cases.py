"""Systems against spreg, linearmodels and a dense implementation."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, ROOT, peer_call

import spreg_iv as siv

CASES = json.loads((REFERENCE / "systems" / "cases.json").read_text(encoding="utf-8"))
CASES = [case for case in CASES if "formulas" in case]


def flat(nested):
    items = {(name, term): x for name, terms in nested.items() for term, x in terms.items()}
    return pd.Series(items, dtype=float)


def fitted(case):
    weights = {
        key: {**item, "file": item["file"].removeprefix("../peers/")}
        for key, item in case["weights"].items()
    }
    name = case["data"].removeprefix("../peers/")
    data, options = peer_call({**case, "data": name, "weights": weights})
    return siv.fit_system(case["formulas"], data, **options)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    result, rtol = fitted(case), case["rtol"]
    for name in ("params", "std_errors"):
        expected, found = flat(case[name]), getattr(result, name)
        assert set(found.index) == set(expected.index)
        np.testing.assert_allclose(found[expected.index], expected, rtol=rtol)
    np.testing.assert_allclose(result.sigma, case["sigma"], rtol=rtol)
    assert len(result.instruments) == (case["n_instruments"] or 0)
    for name, value in case["stats"].items():
        assert result.diagnostics().statistic[name] == pytest.approx(value, rel=rtol)
    for hypothesis, expected in case.get("wald", {}).items():
        test = result.wald_test(hypothesis)
        assert test.statistic == pytest.approx(expected["statistic"], rel=rtol)
        assert test.p_value == pytest.approx(expected["p_value"], rel=1e-4, abs=0)
        assert test.df == expected["df"]
    impacts = result.impacts() if "impacts" in case else None
    for row in case.get("impacts", ()):
        found = impacts.loc[row["equation"], row["variable"]]
        for kind in ("direct", "indirect", "total"):
            assert found[kind] == pytest.approx(row[kind], rel=rtol)
            assert found[f"{kind}_se"] == pytest.approx(row[f"{kind}_se"], rel=1e-4)


def test_the_manual_quotes_kleins_model():
    case = next(case for case in CASES if case["id"] == "klein_3sls")
    page, result = (ROOT / "docs" / "systems.md").read_text(encoding="utf-8"), fitted(case)
    sides = (result.params, result.std_errors), (flat(case["params"]), flat(case["std_errors"]))
    for key in result.params.index:
        cells = (f"{params[key]:.4f} ({errors[key]:.4f})" for params, errors in sides)
        assert f"| `{':'.join(key)}` | {' | '.join(cells)} |" in page
