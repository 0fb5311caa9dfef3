"""Impacts of a system, against the dense inverse and numerical derivatives."""

import numpy as np
import pytest
from literal_systems import LAGGED, process
from scipy import stats
from support import lattice, told

import spreg_iv as siv

pytestmark = pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")
OUTCOMES = {"a": "y1", "b": "y2", "c": "y3"}


def draw(side=8):
    rng, w = np.random.default_rng(1), lattice(side)
    data = process(w)(rng)
    data["x5"] = rng.normal(size=len(data))
    return data.assign(y3=data.x5 + 0.3 * data.y1 + rng.normal(size=len(data))), w


def literal(params, weights, variables):
    names, n = list(params.index.unique("equation")), weights["W"].shape[0]
    outcomes, unit = [OUTCOMES[name] for name in names], np.eye(len(names))
    a, b = np.eye(len(names) * n), {x: np.zeros((len(names) * n, n)) for x in variables}
    for (name, term), value in params.items():
        *chain, base = term.split("*")
        lag, own = np.eye(n), unit[:, [names.index(name)]]
        for key in chain:
            lag = lag @ weights[key].toarray()
        if base in outcomes:
            a -= value * np.kron(own * unit[outcomes.index(base)], lag)
        elif base in b:
            b[base] += value * np.kron(own, lag)
    inverse = np.linalg.inv(a)
    s = np.array([(inverse @ x).reshape(-1, n, n) for x in b.values()]).swapaxes(0, 1)
    direct, total = np.trace(s, axis1=2, axis2=3).ravel() / n, s.sum(axis=(2, 3)).ravel() / n
    return np.column_stack([direct, total - direct, total])


@pytest.mark.parametrize(
    ("formulas", "side"),
    [
        (LAGGED, 8),
        (LAGGED, 12),
        ({"a": "y1 ~ W*y1 + y2 + M*y2 + x1 + M*x1 + x2", "b": "y2 ~ W*M*y2 + y1 + x3 + x4"}, 8),
        ({"a": "y1 ~ y2 + x1 + W*x1 + x2", "b": "y2 ~ y1 + x3 + x4 | errors=SAR(M)"}, 8),
        ({"a": LAGGED["a"], "c": "y3 ~ M*y3 + x5 + x1", "b": LAGGED["b"]}, 8),
        ({**LAGGED, "c": "y3 ~ y1 + W*y2 + x5 | errors=SAR(W)"}, 10),
        ({"a": "y1 ~ W*y1 + x1 + x2", "b": "y2 ~ x3"}, 8),
    ],
)
def test_impacts_equal_the_dense_ones(formulas, side):
    data, w = draw(side)
    # The weights M are neither symmetric nor of equal row sums, and do not commute with W.
    m = lattice(side, queen=True).multiply(np.linspace(0.5, 1, side**2)[:, None]).tocsr()
    weights = {"W": w} | ({"M": m} if "M" in str(formulas) else {})
    result = siv.fit_system(formulas, data, **weights)
    table, params = result.impacts(level=0.9), result.params
    variables = list(table.index.unique("variable"))
    assert set(variables) == {f"x{j}" for j in range(1, 6) if f"x{j}" in str(formulas)}
    slopes = [
        (literal(params + step, weights, variables) - literal(params - step, weights, variables))
        / 2e-6
        for step in 1e-6 * np.eye(len(params))
    ]
    errors = np.sqrt(np.einsum("aij,ab,bij->ij", slopes, result.cov, slopes))
    np.testing.assert_allclose(table.iloc[:, :3], literal(params, weights, variables), 1e-7, 1e-9)
    np.testing.assert_allclose(table.iloc[:, 3:6], errors, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(
        table.total_high, table.total + stats.norm.ppf(0.95) * table.total_se
    )


def test_stability_is_that_of_the_whole_system():
    (data, w), rng = draw(20), np.random.default_rng(2)
    eye, dense = np.eye(400), w.toarray()

    def fitted(own, across, back):
        a = np.block([[eye - own * dense, -across * eye], [-back * eye, eye]])
        y = np.linalg.solve(a, np.r_[data.x1, data.x3] + 0.01 * rng.normal(size=800))
        formulas = {"a": "y1 ~ W*y1 + y2 + x1", "b": "y2 ~ y1 + x3"}
        return told(siv.fit_system, formulas, data.assign(y1=y[:400], y2=y[400:]), W=w)

    result, text = fitted(1.5, 2, -1)
    assert text == ""
    assert result.impacts().total["a", "x1"] == pytest.approx(1 / (1 - 1.5 + 2), rel=0.01)
    result, text = fitted(0.6, 0.5, 1)
    assert "root of 1.2" in text
    with pytest.raises(siv.OptionError, match="root of 1.2.*no impacts"):
        result.impacts()


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("y1 ~ [y2 ~ x1] + x3", "a and b both have y1"),
        ("y2 ~ I(y1**2) + x3", "enters through I"),
        ("y2 ~ y1:x3 + x3", "enters through y1:x3"),
        ("np.exp(y2 / 9) ~ y1 + x3", "In equation a, an outcome enters through y2"),
    ],
)
def test_a_system_without_a_linear_reduced_form_is_fitted_but_has_no_impacts(second, message):
    result = siv.fit_system({"a": "y1 ~ [y2 ~ x4] + x1 + x2", "b": second}, draw()[0])
    assert np.isfinite(result.std_errors).all()
    with pytest.raises(siv.OptionError, match=message):
        result.impacts()


def test_the_table_says_what_it_holds_fixed():
    formulas = {"a": "y1 ~ [y3 ~ x5] + L(y1) + x1 + I(x1**2)", "b": "y2 ~ y1 + x3"}
    result = siv.fit_system(formulas, draw()[0], time="index")
    table, text = told(result.impacts)
    assert "share a variable" in text
    assert "hold y3 fixed" in table.attrs["notes"][0]
    assert "within one period" in table.attrs["notes"][1]
    expected = result.params["a", "L(y1)"] * result.params["b", "y1"]
    assert table.total["b", "L(y1)"] == pytest.approx(expected)
    assert (table.indirect == 0).all()
