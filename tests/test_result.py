import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spreg_iv as siv

SARAR = "CRIME ~ W*CRIME + INC + [HOVAL ~ DISCBD] | errors=SAR(M)"


@pytest.fixture
def result(columbus):
    return siv.fit(SARAR, columbus, W="queen", M="knn(4)")


@pytest.mark.parametrize(("small", "law"), [(False, stats.norm()), (True, stats.t(47))])
def test_p_values_and_intervals(columbus, small, law):
    table = siv.fit("CRIME ~ OPEN", columbus, small=small).tidy(0.9)
    assert list(table)[:3] == ["term", "estimate", "std_error"]
    np.testing.assert_allclose(table.statistic, table.estimate / table.std_error)
    np.testing.assert_allclose(table.p_value, 2 * law.sf(table.statistic.abs()))
    np.testing.assert_allclose(table.conf_low, table.estimate + law.ppf(0.05) * table.std_error)


def test_a_level_in_percent_is_refused(result):
    with pytest.raises(siv.OptionError, match="between 0 and 1"):
        result.conf_int(95)


def test_the_summary_says_what_a_referee_asks(columbus):
    columbus.loc[7, "INC"] = np.nan
    with pytest.warns(siv.SpregIVWarning):
        result = siv.fit(SARAR, columbus, W="queen", M="knn(4)", id="POLYID")
    text = " ".join(str(result).split())
    for phrase in (
        "SARAR",
        "GS2SLS), het moments",
        "48 rows; 1 dropped for missing values (8)",
        "Weights M knn(4)",
        "row-standardised",
        "Endogenous W*CRIME, HOVAL",
        "M*W**2*DISCBD",
        "heteroskedasticity-robust",
        f"rho {result.params['rho']:.4f} {result.std_errors['rho']:.4f}",
        "pseudo R2",
        "INC (1 row: 8)",
    ):
        assert phrase in text


def test_r_squared_is_spregs(columbus):
    assert "R2 0.5524" in str(siv.fit("CRIME ~ INC + HOVAL", columbus))


def test_names_stay_text_in_html_and_latex(plain):
    name = "a_b & <i>50%</i>"
    result = siv.fit(f"y ~ `{name}`", plain.rename(columns={"x": name}))
    assert "<i>" not in result._repr_html_()
    assert "a_b &amp; &lt;i&gt;50%&lt;/i&gt;" in result._repr_html_()
    assert r"a\_b \& \textless{}i\textgreater{}50\%" in result.summary().to_latex()


def test_a_result_cannot_be_changed(result):
    before = str(result), result.resid.sum()
    for handed_out in (result.params, result.cov, result.resid, result.fitted):
        handed_out.iloc[:] = 0
    result.notes.append("x")
    result.instruments.clear()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.formula = "y ~ x"
    assert (str(result), result.resid.sum()) == before


def test_a_result_does_not_follow_later_changes_to_the_data(columbus):
    result = siv.fit("CRIME ~ INC", columbus)
    fitted = result.fitted
    columbus.loc[:, ["CRIME", "INC"]] = 0.0
    pd.testing.assert_series_equal(result.fitted, fitted)


def test_pickling(result, columbus):
    local = lambda v: v**2  # noqa: E731, F841
    other = siv.fit("CRIME ~ local(INC) + C(CP)", columbus, cov=siv.HAC("kernel(1)"))
    for item in (result, other):
        restored = pickle.loads(pickle.dumps(item))
        assert str(restored) == str(item)
        pd.testing.assert_series_equal(restored.resid, item.resid)
        assert restored.details == item.details


@pytest.mark.parametrize("method", ["cgs2sls", "c2sls"])
def test_the_parts_of_a_correction_are_copies_that_add_up(plain, method):
    result = siv.fit("y ~ x + [z ~ i1 + i2]", plain, method=method)
    spoilt = result.details.bias
    spoilt["z"] = 99
    np.testing.assert_allclose(result.details.uncorrected - result.details.bias, result.params)


def test_the_lasso_is_asked_for_under_instruments(plain):
    formula = "y ~ x + [z ~ i1 + i2]"
    for method in ("lasso", siv.Lasso()):
        with pytest.raises(siv.OptionError, match='instruments="lasso"'):
            siv.fit(formula, plain, method=method)
    by_name, by_object = (siv.fit(formula, plain, instruments=x) for x in ("lasso", siv.Lasso()))
    assert str(by_name) == str(by_object)


def test_an_order_of_lags_that_has_no_effect_is_noted(plain):
    result = siv.fit("y ~ x + [z ~ i1 + i2]", plain, instruments=siv.Lags(3))
    assert any("has no effect" in note for note in result.notes)


def test_the_plot_of_impacts_takes_terms(columbus):
    ax = siv.fit("CRIME ~ W*CRIME + INC + HOVAL", columbus, W="queen").plot("impacts", terms="INC")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["INC"]


@pytest.mark.parametrize("method", ["2sls", "gmm", "c2sls"])
def test_a_full_set_of_dummies_gives_the_r2_of_an_intercept(plain, method):
    fits = [siv.fit(f"y ~ {c} + g + [z ~ i1 + i2]", plain, method=method) for c in "10"]
    values = siv.compare(fits, stats=["r2"], digits=8).to_frame().iloc[-1]
    assert values.iloc[0] == values.iloc[1]
    assert "uncentred" in siv.compare([siv.fit("y ~ 0 + x", plain)]).to_text()


def test_a_column_named_like_a_lag_cannot_displace_it(columbus):
    data = columbus.assign(**{"W*INC": columbus.DISCBD})
    with pytest.raises(siv.DataError, match="named like a spatial lag"):
        siv.fit("CRIME ~ W*CRIME + INC + [HOVAL ~ `W*INC`]", data, W="queen")
