"""GS2SLS and CGS2SLS with many instruments: reference values and dense formulas."""

import math

import numpy as np
import pytest
from support import (
    assert_same_fit,
    closeness,
    lattice,
    reference,
    reference_weights,
    spatial_sample,
)

import spreg_iv as siv
from spreg_iv.estimators.jin_lee.procedure import Procedure
from spreg_iv.linalg import probes

DATA, EXPECTED = reference("gs2sls")
FORMULA = "y ~ W*y + x + [d ~ z1 + z2 + z3 + z4 + z5] | errors=SAR(M)"
NAMES = ["W*y", "Intercept", "x", "d"]
ORDER = [1, 0, 2, 3]  # Our positions of the reference's coefficients.

pytestmark = pytest.mark.filterwarnings("ignore:The preliminary coefficient")


close = closeness(**EXPECTED["specification"]["tolerance"])


def fit_case(case, method, **options):
    weights = {name: reference_weights("gs2sls", case[name]) for name in "WM"}
    options.setdefault("instruments", siv.Select(3, lambda_bound=case["lambda_bound"]))
    return siv.fit(FORMULA, DATA, method=method, id="id", **weights, **options)


@pytest.mark.parametrize("method", ["gs2sls", "cgs2sls"])
@pytest.mark.parametrize("name", EXPECTED["cases"])
def test_the_grid_and_the_choice(name, method):
    case = EXPECTED["cases"][name]
    result, expected = fit_case(case, method), case[method]
    selection, chosen = result.selection, expected["selected"]
    assert selection.table["rank"].tolist() == np.ravel(case["K"]).tolist()
    close(selection.table.criterion, np.ravel(expected["criterion"]))
    close(selection.table[NAMES], np.reshape(expected["delta"], (15, 4)))
    close(selection.std_errors[NAMES], np.reshape(expected["se"], (15, 4)))
    assert (selection.order, selection.n_excluded) == (chosen["p"], chosen["q"])
    close(result.params[[*NAMES, "rho"]], [*chosen["delta"], case["rho"]])
    close(result.std_errors[NAMES], chosen["se"])
    close([result.details.preliminary[term] for term in NAMES], case["preliminary"]["delta"])
    assert len(result.instruments) == case["K"][chosen["p"] - 1][chosen["q"] - 1]


@pytest.mark.parametrize("name", EXPECTED["cases"])
def test_intermediate_values(name):
    case = EXPECTED["cases"][name]
    result, expected = fit_case(case, "cgs2sls"), case["preliminary"]
    run = Procedure(result._fit.design, result._fit.settings, corrected=True)
    start, criterion, square = run.start, run.criterion, np.ix_(ORDER, ORDER)
    close(start.first.params[ORDER], expected["first_stage_delta"])
    close([run.operators.lam, start.s2], [expected["lambda_in_G"], expected["sigma2"]])
    close(start.sigma_bias[ORDER][1:], expected["sigma_ve_bias"])
    close(start.sigma[ORDER][1:], expected["sigma_ve_criterion"])
    close(start.sigma_v[square][1:, 1:], expected["Sigma_v"])
    close(np.linalg.inv(start.inverse_h)[square], expected["H"])
    close(criterion.v1[ORDER], expected["V1"])
    close(criterion.v3[square][:, 1:], expected["V3"])
    close(criterion.v4[ORDER], expected["V4"])
    if terms := case.get("terms_at_p2_q3"):
        span, ranks = run.ladder.rung(2)
        (point,) = run.traces.along(span.columns.basis, [ranks[3]])
        close((point.t @ start.loadings(start.sigma_bias))[ORDER], terms["Upsilon_bias"])
        close(criterion.upsilon(point)[ORDER], terms["Upsilon_criterion"])
        close(criterion.omega1(point)[square], terms["Omega1"])
        close(criterion.pi1(point)[square], terms["Pi1"])
        close(criterion.pi2_plus_pi3(point)[square], terms["Pi2_plus_Pi3"])


@pytest.mark.parametrize(("instruments", "order"), [(None, 2), (siv.Lags(1), 1), (siv.Lags(3), 3)])
def test_fixed_instruments(instruments, order):
    case = EXPECTED["cases"]["main"]
    for key, method in (("gs2sls", siv.GS2SLS("jin-lee")), ("cgs2sls", "cgs2sls")):
        result = fit_case(case, method, instruments=instruments)
        close(result.params[NAMES], case[key]["delta"][order - 1][4])
        assert result.selection is None


def literal(y, x, endogenous, excluded, w, m, p, q):
    """Both estimates and criteria with n × n matrices, for δ = (λ, X, Y). m=None means ρ = 0."""
    n, inv, tr, eye = len(y), np.linalg.inv, np.trace, np.eye(len(y))
    z2 = np.c_[x, endogenous]
    z, k = np.c_[w @ y, z2], 1 + z2.shape[1]

    def projection(p, q, with_m=True):
        f = np.hstack(
            [np.linalg.matrix_power(w, j) @ np.c_[x, excluded[:, :q]] for j in range(p + 1)]
        )
        f = np.c_[f, m @ f] if with_m and m is not None else f
        f = f / np.linalg.norm(f, axis=0)
        return f @ np.linalg.pinv(f, 1e-9)

    pf, p0, pk = projection(2, None, False), projection(2, None), projection(p, q)
    r, big_n, v1, forms = eye, 0 * eye, np.zeros(k), []
    if m is not None:
        u = y - z @ np.linalg.solve(z.T @ pf @ z, z.T @ pf @ y)
        forms = [d + d.T for d in (m, m @ m - eye * tr(m @ m) / n)]
        loss = sum(
            np.poly1d([m @ u @ d @ m @ u, -2 * u @ d @ m @ u, u @ d @ u]) ** 2 for d in forms
        )
        r = eye - min(loss.deriv().roots.real, key=lambda v: (abs(v) > 0.99, loss(v))) * m
        big_n = m @ inv(r)
    rz, ry = r @ z, r @ y
    delta = np.linalg.solve(rz.T @ p0 @ rz, rz.T @ p0 @ ry)
    e, gamma, is_y = ry - rz @ delta, delta[1:], np.arange(k - 1) >= x.shape[1]
    s2, v, g = e @ e / n, (z2 - pf @ z2) * is_y, w @ inv(eye - delta[0] * w)
    a, e1, sigma = [r, r @ g, r @ g @ inv(r)], np.eye(k)[0], v.T @ e / n

    def phi(matrix, sigma=sigma):
        s = [np.r_[0, sigma], sigma @ gamma * e1, s2 * e1]
        return sum(tr(matrix @ ai) * si for ai, si in zip(a, s, strict=True))

    b = rz.T @ pk @ rz
    plain = np.linalg.solve(b, rz.T @ pk @ ry)
    corrected = plain - np.linalg.solve(b, phi(pk, (z2 - z2.mean(0)).T @ e / n * is_y))
    joint, s = np.c_[e, v].T @ np.c_[e, v] / n, [np.r_[0, sigma], sigma @ gamma * e1, s2 * e1]
    j = [np.eye(k) - np.outer(e1, e1), np.outer(np.r_[0, gamma], e1), np.outer(e1, e1)]
    pairs, t = [(i, h) for i in range(3) for h in range(3)], [tr(pk @ ai) for ai in a]
    omega = sum(tr(a[i].T @ pk @ a[h]) * j[i].T @ joint @ j[h] for i, h in pairs)
    pi1 = s2 * omega + sum(tr(pk @ a[i] @ pk @ a[h]) * np.outer(s[i], s[h]) for i, h in pairs)
    if forms:
        ws, tau = np.array([tr(d @ big_n) / n for d in forms]), tr(big_n) / n
        v1 = -sum(wl * phi(d) for wl, d in zip(ws, forms, strict=True)) / (n * ws @ ws)
    tau = tr(big_n) / n
    v4 = -2 * s2 * (tau * v1 + phi(eye) / n)
    v3 = -tau * np.outer(v1, sigma) - s2 / n * sum(
        tr(a[i]) * (j[i].T @ joint)[:, 1:] for i in range(3)
    )
    d = np.r_[sigma @ gamma * tr(pk @ a[1] @ g) + s2 * tr(pk @ a[1] @ g @ inv(r)), t[1] * sigma]
    column = s2 * tr(pk @ a[2] @ big_n) * v1 + s2 * d + t[1] * v3 @ gamma + t[2] * v4
    big_t = np.outer(v1, phi(big_n.T @ pk)) + np.outer(column, e1) + t[0] * np.c_[np.zeros(k), v3]
    c = s2 * (rz.T @ rz - b + omega)
    h = np.linalg.solve(rz.T @ p0 @ rz / n, np.r_[1, is_y])
    return {
        False: (plain, h @ (c + np.outer(phi(pk), phi(pk))) @ h / n),
        True: (corrected, h @ (c + pi1 - big_t - big_t.T - 2 * s2 * omega) @ h / n),
    }


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize("scaling", ["row", "spectral"])
def test_two_endogenous_regressors_against_dense_formulas(scaling, errors, corrected):
    w, m = (siv.make_weights(lattice(11, queen) > 0, normalize=scaling) for queen in (False, True))
    data = spatial_sample(w.sparse, m.sparse, rho=0.3)
    data["z2"] = data.x2 + 0.3 * data.i2 + np.random.default_rng(5).normal(size=121)
    formula = "y ~ W*y + x1 + [z + z2 ~ i1 + x2 + i2]" + " | errors=SAR(M)" * errors
    weights = {"W": w, "M": m} if errors else {"W": w}
    method = "cgs2sls" if corrected else None
    table = siv.fit(
        formula, data, method=method, instruments=siv.Select(2), **weights
    ).selection.table
    assert list(zip(table.order, table.n_excluded, strict=True)) == [(1, 2), (1, 3), (2, 2), (2, 3)]
    arrays = (
        data.assign(c=1)[c].to_numpy() for c in ("y", ["c", "x1"], ["z", "z2"], ["i1", "x2", "i2"])
    )
    inputs = (*arrays, w.sparse.toarray(), m.sparse.toarray() if errors else None)
    for _, row in table.iterrows():
        params, criterion = literal(*inputs, int(row.order), int(row.n_excluded))[corrected]
        np.testing.assert_allclose(row[["W*y", "Intercept", "x1", "z", "z2"]], params, rtol=1e-7)
        assert row.criterion == pytest.approx(criterion, rel=1e-7)


@pytest.mark.parametrize("method", ["2sls", "cgs2sls"])
def test_without_spatial_terms_it_is_donald_and_newey(method):
    """Their Mallows criteria, for a model with one regressor and no intercept."""
    result = siv.fit('y ~ 0 + [d ~ columns("z*")]', DATA, method=method, instruments="auto")
    y, d, z, n = DATA.y.to_numpy(), DATA.d.to_numpy(), DATA.filter(like="z").to_numpy(), len(DATA)
    fits = [z[:, :q] @ np.linalg.lstsq(z[:, :q], d, rcond=None)[0] for q in range(1, 6)]
    v, e = d - fits[-1], y - d * (fits[-1] @ y) / (fits[-1] @ d)
    for (_, row), fitted in zip(result.selection.table.iterrows(), fits, strict=True):
        k, mallows = row["rank"], np.mean((d - fitted) ** 2) + 2 * np.mean(v**2) * row["rank"] / n
        value = np.mean(e**2) * (mallows - np.mean(v**2) * k / n) + np.mean(v * e) ** 2 * k**2 / n
        estimate = fitted @ y / (fitted @ d)
        if method == "cgs2sls":
            value = np.mean(e**2) * mallows + np.mean(v * e) ** 2 * k / n
            estimate -= k * np.mean(d * e) / (fitted @ d)
        assert row.criterion * (fits[-1] @ d / n) ** 2 == pytest.approx(value)
        assert row.d == pytest.approx(estimate)


def test_2sls_after_selection_is_2sls_on_the_chosen_instruments():
    result = siv.fit(
        'y ~ x + [d ~ columns("z*")]', DATA, instruments=siv.Select(counts=[2]), cov="HC1"
    )
    assert_same_fit(result, siv.fit("y ~ x + [d ~ z1 + z2]", DATA, cov="HC1"))


@pytest.mark.parametrize("formula", ["y ~ W*y + x1 + x2", "y ~ x1 + [z ~ i1 + i2] | errors=SAR(W)"])
def test_models_with_one_dimension_to_search(formula):
    w = lattice(15)
    result = siv.fit(formula, spatial_sample(w), W=w, method="cgs2sls", instruments="auto")
    table = result.selection.table
    assert len(table) == (4 if "W*y" in formula else 2)
    best = table.loc[table.criterion.idxmin()]
    np.testing.assert_allclose(best.iloc[4:], result.params.drop("rho", errors="ignore"))
    assert len(result.selection.plot()) == 2


def test_units_and_origins_change_nothing():
    case, options = EXPECTED["cases"]["main"], {"instruments": siv.Select(xi={"W*y": 1})}
    before = fit_case(case, "cgs2sls", **options)
    moved = DATA.assign(x=DATA.x * 1e9 + 1e6, d=DATA.d + 1e6, z1=DATA.z1 * 1e-9, z2=DATA.z2 + 1e6)
    after = siv.fit(FORMULA, moved, method="cgs2sls", id="id", **before.weights, **options)
    np.testing.assert_allclose(after.tstats[1:], before.tstats[1:], rtol=1e-5)
    np.testing.assert_allclose(
        after.selection.table.criterion, before.selection.table.criterion, 1e-5
    )


def test_probed_traces_stay_close_to_exact_ones(monkeypatch):
    w, m = lattice(45), lattice(45, queen=True)
    data, formula = spatial_sample(w, m, rho=0.4), "y ~ W*y + x1 + [z ~ i1 + i2] | errors=SAR(M)"

    def criteria(seed):
        result = siv.fit(formula, data, method="cgs2sls", instruments="auto", W=w, M=m, seed=seed)
        return result.selection.table.criterion, " ".join(result.notes)

    exact, _ = criteria(0)
    monkeypatch.setattr(probes, "EXACT_UNITS", 0)
    probed, notes = criteria(0)
    assert "random probes" in notes
    assert 0 < np.ptp(probed - exact) < 0.01 * np.ptp(exact)
    assert criteria(0)[0].equals(probed)
    assert not criteria(1)[0].equals(probed)


def test_the_summary_shows_the_choice_and_both_estimates():
    result = fit_case(EXPECTED["cases"]["main"], "cgs2sls")
    text, details = " ".join(str(result).split()), result.details
    assert "lag order 1 and the first 3 of 5 excluded instruments (z1, z2, z3)" in text
    assert (
        f"d {details.uncorrected['d']:.4f} {details.bias['d']:.4f} {result.params['d']:.4f}" in text
    )
    assert "can cover far less often after selection" in text
    axes = result.selection.plot()
    assert [ax.get_title() for ax in axes] == ["Criterion", "W*y", "d"]
    np.testing.assert_array_equal(axes[2].lines[0].get_ydata(), result.selection.table.d[:5])


def test_clipping_warns_and_can_be_set_on_the_method():
    case = EXPECTED["cases"]["clipped"]
    with pytest.warns(siv.SpregIVWarning, match=r"W\*y is 0.529.*clipped to ±0.2"):
        result = fit_case(case, siv.CGS2SLS(lambda_bound=0.2), instruments=None)
    close(result.params[NAMES], case["cgs2sls"]["delta"][1][4])
    assert siv.CGS2SLS(math.inf).lambda_bound == math.inf


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ W*y + M*y + x", {"method": "cgs2sls"}, 'one spatial lag.*has 2.*"2sls", "gmm"'),
        ("y ~ W*y + M*y + x", {"instruments": "auto"}, "Select.*one spatial lag"),
        ("y ~ W*d + M*x + [d ~ z1]", {"method": "cgs2sls"}, r"the lag W\*d"),
        ("y ~ W*x | errors=SAR(M)", {"method": "cgs2sls"}, 'needs an endogenous.*"gs2sls"'),
        (FORMULA, {"method": "cgs2sls", "cov": "robust"}, 'only cov="classical"'),
        (FORMULA, {"method": siv.GS2SLS("het"), "instruments": "auto"}, "jin-lee"),
        (FORMULA, {"instruments": siv.Select(counts=[6])}, "brackets hold 5"),
        (FORMULA, {"instruments": siv.Select(xi={"D": 1})}, "Did you mean d"),
        (
            "y ~ W*x + M*x + [d ~ z1]",
            {"instruments": siv.Select(counts=[0])},
            "No point of the grid",
        ),
        (
            FORMULA,
            {"method": siv.CGS2SLS(0.5), "instruments": siv.Select(lambda_bound=0.6)},
            "Give one",
        ),
        (
            "y ~ W*x + M*x + [d ~ z1]",
            {"method": "liml", "instruments": "auto"},
            '"2sls", "cgs2sls"',
        ),
        ("y ~ W*y | errors=SAR(M)", {"method": "cgs2sls"}, "Too few instruments"),
    ],
)
def test_refusals(formula, options, message):
    weights = {name: reference_weights("gs2sls", f"weights_{name.lower()}.csv") for name in "WM"}
    with pytest.raises(siv.SpregIVError, match=message):
        siv.fit(formula, DATA, **weights, **options)


@pytest.mark.parametrize(
    "options",
    [{"max_order": 0}, {"orders": 2}, {"counts": [1.5]}, {"xi": [1, 1]}, {"lambda_bound": -1}],
)
def test_bad_options(options):
    with pytest.raises(siv.OptionError, match=next(iter(options))):
        siv.Select(**options)


@pytest.mark.parametrize("constant", ["1", "0 + C(AC)"])
def test_the_origin_of_an_endogenous_regressor_is_moot_under_any_scaling(constant):
    data = siv.datasets.load("baltimore")
    w = siv.make_weights("distance(25)", data, normalize="spectral")
    formula = "PRICE ~ {} + W*PRICE + LOTSZ + [{} ~ NROOM + NBATH + NSTOR] | errors=SAR(W)"
    age, built = (
        siv.fit(formula.format(constant, z), data, W=w, method="cgs2sls").params
        for z in ("AGE", "I(1978 - AGE)")
    )
    assert built["I(1978 - AGE)"] == pytest.approx(-age["AGE"], rel=1e-8)
    assert built["W*PRICE"] == pytest.approx(age["W*PRICE"], rel=1e-8)
