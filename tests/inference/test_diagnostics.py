"""`diagnostics`, `first_stage` and the summary's tests, against peers and literal versions."""

import numpy as np
import pandas as pd
import pytest
from support import (
    PEER_CASES,
    lattice,
    literal_2sls,
    peer_call,
    peer_data,
    spatial_sample,
    with_constant,
)

import spreg_iv as siv
from spreg_iv.report.headline import headline

P_VALUES = {"sargan_p": "sargan", "hansen_J_p": "hansen_J", "anderson_rubin_p": "anderson_rubin_F"}
MROZ = "lwage ~ exper + expersq + [educ ~ motheduc + fatheduc]"
IV, LAG = "y ~ x1 + x2 + [z ~ i1 + i2]", "y ~ W*y + x1 + x2 + [z ~ i1 + i2]"
W, M = lattice(12), lattice(12, queen=True)
DATA = spatial_sample(W, M, rho=0.3)


def statistics(case):
    """A case's entries, other than impacts and sets."""
    return {
        name: value
        for name, value in case["stats"].items()
        if name.split(":")[0] not in ("direct", "indirect", "total") and "_set_" not in name
    }


def squares(x, y):
    return np.sum((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2)


def fit(formula, data=DATA, **options):
    weights = {
        name: w
        for name, w in (("W", W), ("M", M))
        if f"{name}*" in formula or f"({name})" in formula
    }
    return siv.fit(formula, data, **weights | options)


@pytest.mark.parametrize("case", [c for c in PEER_CASES if statistics(c)], ids=lambda c: c["id"])
def test_peer_statistics(case):
    data, keywords = peer_call(case)
    table = siv.fit(case["formula"], data, **keywords).diagnostics()
    for name, expected in statistics(case).items():
        found = table.p_value[P_VALUES[name]] if name in P_VALUES else table.statistic[name]
        assert found == pytest.approx(expected, rel=case["rtol"]), name


def test_stored_output_of_other_packages(columbus):
    mroz = siv.fit(MROZ, peer_data("mroz")).diagnostics()
    # linearmodels 7.1: wooldridge_regression; ivmodels 0.10: conditional_likelihood_ratio_test.
    assert mroz.statistic["wu_hausman_robust"] == pytest.approx(2.5818216051997873)
    assert mroz.p_value["clr"] == pytest.approx(0.06521302233508397)
    # statsmodels: het_breuschpagan, het_white and acorr_breusch_godfrey.
    ols = siv.fit("CRIME ~ INC + HOVAL", columbus).diagnostics().loc[["breusch_pagan", "white"]]
    np.testing.assert_allclose(ols.statistic, [7.2165644721878035, 19.94600823990331])
    np.testing.assert_allclose(ols.p_value, [0.02709835548646908, 0.0012792228173925477])
    klein = siv.fit("consump ~ corpProf + wages", peer_data("klein")[::-1], time="year")
    serial = klein.diagnostics().loc[["breusch_godfrey:1", "breusch_godfrey:4"]]
    np.testing.assert_allclose(serial.statistic, [1.8262152172545325, 2.4922515477041474])
    # spreg 1.9.0: likratiotest of OLS against ML_Lag and ML_Error.
    for term, row, expected in (
        ("+ W*CRIME", "lr_lag", 9.406533604030358),
        ("| errors=SAR(W)", "lr_error", 7.255621500183793),
    ):
        result = siv.fit(f"CRIME ~ INC + HOVAL {term}", columbus, W="queen", method="ml")
        assert result.diagnostics().statistic[row] == pytest.approx(expected)


def test_likelihood_ratios_of_sarar(columbus):
    loglik = {case["id"]: case["stats"].get("loglik") for case in PEER_CASES}
    formula = "CRIME ~ W*CRIME + INC + HOVAL | errors=SAR(W)"
    table = siv.fit(formula, columbus, W="queen", method="ml").diagnostics()
    for row, other in (("sarma", "ols_diagnostics"), ("lag", "ml_error"), ("error", "ml_lag")):
        expected = 2 * (loglik["columbus_ml_sarar"] - loglik[f"columbus_{other}"])
        assert table.statistic[f"lr_{row}"] == pytest.approx(expected, rel=1e-5)
    assert table.df["lr_sarma"] == 2


def test_effective_f():
    d = peer_data("mroz")
    x = with_constant(d.exper, d.expersq)
    both = d[["motheduc", "fatheduc", "educ"]].to_numpy(float)
    q, z = np.hsplit(both - x @ np.linalg.lstsq(x, both, rcond=None)[0], [2])
    bread = np.linalg.inv(q.T @ q)
    pi = bread @ q.T @ z
    sigma = bread @ (q * (z - q @ pi) ** 2).T @ q @ bread
    expected = (pi.T @ q.T @ q @ pi).item() / np.trace(sigma @ q.T @ q)
    assert siv.fit(MROZ, d).diagnostics().statistic["effective_F:educ"] == pytest.approx(expected)
    # With one instrument it is the robust F, and the published critical value is 23.1.
    one = siv.fit("lwage ~ exper + [educ ~ motheduc]", d).diagnostics()
    assert one.statistic["effective_F:educ"] == pytest.approx(
        one.statistic["first_stage_F_robust:educ"]
    )
    assert "critical value 23.1" in one.note["effective_F:educ"]


def test_two_strong_first_stages_that_are_nearly_the_same():
    d = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 6)), columns=[*"abcuve"])
    d = d.assign(z1=d.a + d.b + d.u, z2=d.a + 1.02 * d.b + d.v).eval("y = z1 + z2 + e + u")
    result = siv.fit("y ~ [z1 + z2 ~ a + b + c]", d)
    table, h = result.diagnostics(), with_constant(d.a, d.b, d.c)
    assert table.statistic[["first_stage_F:z1", "first_stage_F:z2"]].min() > 100
    for row in ("conditional_F:z1", "conditional_F:z2", "cragg_donald_F"):
        assert "weakly identified" in table.note[row]
    assert "weakly identified" in dict(headline(result._fit))["Kleibergen-Paap F"]
    e = literal_2sls(d.z1.to_numpy(), with_constant(d.z2), h)[2]
    expected = (e @ e - squares(h, e)) / 2 / (squares(h, e) / 496)
    assert table.statistic["conditional_F:z1"] == pytest.approx(expected)
    assert table.df["conditional_F:z1"] == (2, 496)


def test_spatial_errors_are_filtered_out():
    result = fit(f"{LAG} | errors=SAR(M)", instruments=siv.Lags(1))
    table, r = result.diagnostics(), np.eye(144) - result.params["rho"] * M.toarray()
    base = DATA[["x1", "x2", "i1", "i2"]].to_numpy()
    h = with_constant(base, W @ base, M @ base, M @ W @ base)
    x, y = r @ with_constant(base[:, :2]), r @ DATA.y
    z = np.column_stack([x, r @ W @ DATA.y, r @ DATA.z])
    e = literal_2sls(y, z, h)[2]
    assert table.statistic["sargan"] == pytest.approx(144 * (1 - squares(h, e) / (e @ e)))
    for name, column in (("W*y", z[:, 3]), ("z", z[:, 4])):
        expected = (squares(x, column) / squares(h, column) - 1) * (144 - 17) / 14
        assert table.statistic[f"first_stage_F:{name}"] == pytest.approx(expected)
        assert np.sum(result.first_stage()[name].resid ** 2) == pytest.approx(squares(h, column))
    wider = np.column_stack([h, z[:, 4]])
    u = literal_2sls(y, z, wider)[2]
    rise = u @ u - squares(wider, u) - e @ e + squares(h, e)
    assert table.statistic["wu_hausman"] == pytest.approx(rise / np.mean(u**2))


def test_pagan_hall_is_the_literal_one(plain):
    h, z, n = with_constant(plain.x, plain.i1, plain.i2), with_constant(plain.x, plain.z), 90
    _, fitted, e = literal_2sls(plain.y.to_numpy(), z, h)
    psi = np.hstack([h[:, 1:], h[:, 1:] ** 2])
    psi -= psi.mean(axis=0)
    gamma, inverse = (psi * e[:, None]).T @ z / n, np.linalg.inv(fitted.T @ fitted / n)
    b2 = -2 * np.mean(e**3) * (psi.T @ fitted / n) @ inverse @ gamma.T
    b = np.var(e**2) * psi.T @ psi / n + b2 + b2.T + 4 * np.mean(e**2) * gamma @ inverse @ gamma.T
    d = psi.T @ e**2 / n
    row = siv.fit("y ~ x + [z ~ i1 + i2]", plain).diagnostics().loc["pagan_hall"]
    assert (row.statistic, row.df) == pytest.approx((n * d @ np.linalg.solve(b, d), 6))


def test_serial_correlation_after_2sls_goes_by_period(plain):
    d = plain.drop(index=[20, 21, 50])
    h, z = with_constant(d.x, d.i1, d.i2), with_constant(d.x, d.z)
    e = literal_2sls(d.y.to_numpy(), z, h)[2]
    lag = pd.Series(e, d.index + 1).reindex(d.index, fill_value=0)
    h, wide = np.column_stack([h, lag]), np.column_stack([z, lag])
    narrow, full = (literal_2sls(e, columns, h)[1] for columns in (z, wide))
    expected = (squares(narrow, e) - squares(full, e)) / np.mean(e**2)
    table = siv.fit("y ~ x + [z ~ i1 + i2]", d, time="index").diagnostics()
    assert table.statistic["breusch_godfrey:1"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The coefficient of one rests")
def test_hansen_j_survives_a_dummy_for_one_row(plain):
    dummy = siv.fit("y ~ x + one + [z ~ i1 + i2]", plain.assign(one=1.0 * (plain.index == 0)))
    without = siv.fit("y ~ x + [z ~ i1 + i2]", plain[1:], method="gmm")
    assert dummy.diagnostics().statistic["hansen_J"] == pytest.approx(without.details.hansen_j)


def test_further_weights_get_their_own_rows():
    both = siv.fit("y ~ x1 + M*x1", DATA, W=W, M=M).diagnostics().statistic
    for w, suffix in ((W, ""), (M, ":M")):
        alone = siv.fit("y ~ x1 + m", DATA.assign(m=M @ DATA.x1), W=w).diagnostics().statistic
        assert both[f"lm_sarma{suffix}"] == pytest.approx(alone["lm_sarma"])


EVERY_METHOD = [
    ("y ~ x1 + W*x1", {}, "moran_I"),
    ("y ~ 0 + [z ~ i1 + i2]", {}, "clr"),
    *((IV, {"method": method}, "sargan") for method in ("liml", "fuller", "gmm", "cgs2sls")),
    (IV, {"method": "averaging"}, "effective_F:z"),
    (IV, {"instruments": siv.Lasso()}, "effective_F:z"),
    (LAG, {"instruments": "auto"}, "anselin_kelejian"),
    (LAG, {"cov": "HC3", "small": True}, "first_stage_F_robust:W*y"),
    ("y ~ W*y + M*y + x1 + x2", {}, "anselin_kelejian:M"),
    ("y ~ x1 + x2 | errors=SAR(M)", {}, "white"),
    (f"{IV} | errors=SAR(M)", {}, "wu_hausman_robust"),
    (f"{LAG} | errors=SAR(M)", {"method": "cgs2sls", "instruments": "auto"}, "cragg_donald_F"),
    (f"{LAG} | errors=SAR(M)", {"method": "cgs2sls", "instruments": siv.Lags(1, False)}, "sargan"),
    ("y ~ W*y + x1 + x2", {"method": "ml"}, "anselin_kelejian"),
    ("y ~ W*y + x1 + x2", {"method": "newton"}, "lr_lag"),
    ("MESS(W)*y ~ x1 + x2", {"method": "ml"}, "lr_mess"),
    ("MESS(W)*y ~ x1 + W*x1 + [z ~ i1 + i2]", {}, "mess_distance"),
    ("MESS(W)*y ~ x1 + W*x1 + [z ~ i1 + i2]", {"method": "aglasso"}, "mess_gradient"),
    *(
        ("y ~ L(y) + x1 + [z ~ i1 + i2]", {"method": method, "time": "index"}, "breusch_godfrey:4")
        for method in ("c2sls", "jackknife", siv.Bootstrap(19))
    ),
    ("y ~ L(y) + x1", {"method": "c2sls", "time": "index"}, "breusch_godfrey:1"),
]


@pytest.mark.parametrize(("formula", "options", "row"), EVERY_METHOD)
def test_every_method(formula, options, row):
    result = fit(formula, **options)
    table = result.diagnostics()
    assert list(table.columns) == ["statistic", "df", "p_value", "note"]
    assert table.index.is_unique
    assert np.isfinite(table.statistic[row])
    assert table.note.str.endswith(".").all()
    assert table.note.str.startswith("Not available: ").equals(table.statistic.isna())
    assert all(label and "nan" not in text for label, text in headline(result._fit))
    if result.instruments:
        assert list(result._fit.instruments().names) == result.instruments
        for stage in result.first_stage().values():
            assert list(stage.params.index) == result.instruments
            assert "First stage" in str(stage)
        found = result.confidence_set(["alpha" if "MESS" in formula else row_name(result)])
        assert 0 <= found.p_value([0.5]) <= 1


def row_name(result):
    return "z" if "z" in result.params else "W*y"


def test_first_stage_is_ols_under_the_same_covariance():
    d, options = peer_data("mroz"), {"cov": siv.Cluster("age"), "small": True}
    stage = siv.fit(MROZ, d, **options).first_stage()["educ"]
    direct = siv.fit("educ ~ exper + expersq + motheduc + fatheduc", d, **options)
    pd.testing.assert_frame_equal(stage.tidy(), direct.tidy(), rtol=1e-9)
    with pytest.raises(siv.OptionError, match="no endogenous regressor"):
        direct.first_stage()
    with pytest.raises(siv.OptionError, match="used no instruments"):
        fit("y ~ W*y + x1", method="ml").first_stage()


def test_the_fit_s_warnings_are_not_repeated():
    with pytest.warns(siv.SpregIVWarning, match="repeat what others hold"):
        result = fit("y ~ x1 + [z ~ i1 + i2 + copy]", DATA.assign(copy=DATA.i1))
    assert result.diagnostics().df["sargan"] == 1


def test_selection_is_mentioned():
    result = fit(IV, instruments=siv.Lasso())
    assert "chosen from these data" in result.diagnostics().note["first_stage_F:z"]
    assert "after selection" in dict(headline(result._fit))["First-stage F"]


def test_tests_that_do_not_apply_say_why(plain):
    def note(result, row):
        headline(result._fit)
        table = result.diagnostics()
        assert np.isnan(table.statistic[row])
        return table.note[row]

    assert "exactly identified" in note(fit("y ~ [z ~ i1]"), "sargan")
    assert "one model" in note(siv.fit("y ~ 1", DATA, W=W), "robust_lm_lag")
    assert "estimating rho" in note(fit("y ~ x1 | errors=SAR(M)"), "moran_I")
    with pytest.warns(siv.SpregIVWarning, match="reproduce z exactly"):
        copied = fit("y ~ [z ~ i1 + i2]", DATA.assign(z=DATA.i1 - DATA.i2))
    assert "fits exactly" in note(copied, "wu_hausman")
    assert "fits the outcome exactly" in note(copied.first_stage()["z"], "tests")
    assert "stopped short" in note(fit("y ~ W*y + x1", method=siv.Newton(1)), "lr_lag")
    clustered = siv.fit("y ~ [z ~ i1 + i2 + x + x2 + x:x2]", plain, cov=siv.Cluster("g"))
    for row in ("hansen_J", "first_stage_F_robust:z", "anderson_rubin_robust"):
        assert "clusters" in note(clustered, row)
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 90))).add_prefix("i")
    wide = wide.eval("z = i0 + i1 + i89").eval("y = z + i88")
    averaged = siv.fit('y ~ [z ~ columns("i*")]', wide, method=siv.Averaging(8, 12))
    assert "as many instruments as rows" in note(averaged, "sargan")
    with pytest.raises(siv.IdentificationError, match="too many for 40 rows"):
        averaged.confidence_set("z")


def test_headline(columbus):
    lines = dict(headline(siv.fit("CRIME ~ INC + HOVAL", columbus, W="queen")._fit))
    assert lines["Moran's I"] == "0.222 for the residuals over W, p = 0.005"
    lines = dict(headline(siv.fit(MROZ, peer_data("mroz"), cov="classical")._fit))
    assert lines == {"First-stage F": "55.4", "Sargan": "0.38, p = 0.539"}
    assert headline(siv.fit("CRIME ~ INC", columbus)._fit) == []


@pytest.mark.parametrize(("clusters", "text"), [(5, "Not available"), (11, "little power")])
def test_few_clusters_do_not_pass_invalid_instruments(clusters, text):
    formula = "y ~ [z ~ i1 + i2 + i3 + i4 + i5]"
    data = siv.simulate(formula, {"z": 1}, n=3000).assign(g=np.arange(3000) % clusters)
    assert text in siv.fit(formula, data, cov=siv.Cluster("g")).diagnostics().note["hansen_J"]
    result = siv.fit(formula, data.eval("y = y + 5 * i1"), cov=siv.Cluster("g"))
    assert "instruments disagree" in " ".join(str(result).split())
    with pytest.raises(siv.IdentificationError, match="could never reject"):
        result.confidence_set("z")


def test_many_useless_instruments_are_not_called_strong():
    formula = f"y ~ [z ~ {' + '.join(f'i{j}' for j in range(92))}]"
    table = siv.fit(formula, siv.simulate(formula, {"z": 1}, n=120, strength=0)).diagnostics()
    robust = table.loc["first_stage_F_robust:z"]
    assert robust.statistic > 10
    assert np.isnan(robust.p_value)
    assert "too large" in robust.note
    assert not table.note.str.contains("predict z well").any()
