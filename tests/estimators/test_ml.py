"""Maximum likelihood beyond the peer cases: the search, large samples and refusals."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from support import lattice, spatial_sample, with_constant

import spreg_iv as siv
from spreg_iv.linalg import probes


def dense_loglik(y, x, lags, m, theta):
    eye = np.eye(len(y))
    s = eye - sum(c * w for c, w in zip(theta, lags, strict=False))
    b = eye if m is None else eye - theta[-1] * m
    e = b @ s @ y - b @ x @ np.linalg.lstsq(b @ x, b @ s @ y, rcond=None)[0]
    jacobian = np.linalg.slogdet(s)[1] + np.linalg.slogdet(b)[1]
    return jacobian - len(y) / 2 * (np.log(2 * np.pi * np.mean(e**2)) + 1)


def exogenous_sample(w, m=None, lam=0.4, rho=0.0, seed=0, slope=1.0):
    rng, n = np.random.default_rng(seed), w.shape[0]
    eye, x = sparse.eye_array(n, format="csc"), rng.normal(size=n)
    u = sparse.linalg.spsolve(eye - rho * (w if m is None else m).tocsc(), rng.exponential(size=n))
    return pd.DataFrame({"x": x, "y": sparse.linalg.spsolve(eye - lam * w.tocsc(), slope * x + u)})


@pytest.mark.parametrize("seed", range(6))
def test_sarar_finds_the_higher_of_two_peaks(seed):
    w = lattice(8, queen=True)
    data = exogenous_sample(w, lam=0.7, rho=-0.9, seed=seed, slope=0.15)
    result = siv.fit("y ~ W*y + x | errors=SAR(W)", data, W=w, method="ml")
    inputs = data.y.to_numpy(), with_constant(data.x), [w.toarray()], w.toarray()
    grid = np.linspace(-1.9, 0.98, 25)
    highest = max(dense_loglik(*inputs, (a, b)) for a in grid for b in grid)
    theta = result.params[["W*y", "rho"]].to_numpy()
    assert result.details.loglik == pytest.approx(dense_loglik(*inputs, theta))
    assert result.details.loglik >= highest
    assert result.details.aic == pytest.approx(10 - 2 * result.details.loglik)
    assert result.details.bic == pytest.approx(5 * np.log(64) - 2 * result.details.loglik)


@pytest.mark.parametrize(
    ("scaling", "lam"), [("row", -1.5), (None, 0.11), (None, -0.2), ("row", 0.99)]
)
def test_the_whole_range_is_searched(scaling, lam):
    w = siv.make_weights(lattice(15, queen=True) > 0, normalize=scaling)
    data, dense = exogenous_sample(w.sparse, lam=lam), w.sparse.toarray()
    values = np.linalg.eigvals(dense).real
    best = optimize.minimize_scalar(
        lambda c: -dense_loglik(data.y.to_numpy(), with_constant(data.x), [dense], None, [c]),
        bounds=(1 / values.min(), 1 / values.max()),
        options={"xatol": 1e-10},
    )
    result = siv.fit("y ~ W*y + x", data, W=w, method="ml")
    assert result.params["W*y"] == pytest.approx(best.x, abs=1e-6)


def test_two_lags_with_spatial_errors():
    w, v, m = (
        lattice(12),
        lattice(12, queen=True),
        siv.make_weights(lattice(12) @ lattice(12) * (1 - np.eye(144))).sparse,
    )
    data = exogenous_sample((w + v) / 2, m, lam=0.5, rho=0.4)
    result = siv.fit("y ~ W*y + V*y + x | errors=SAR(M)", data, W=w, V=v, M=m, method="ml")
    inputs = data.y.to_numpy(), with_constant(data.x), [w.toarray(), v.toarray()], m.toarray()
    best = optimize.minimize(
        lambda c: -dense_loglik(*inputs, c), np.zeros(3), method="Nelder-Mead", tol=1e-9
    )
    np.testing.assert_allclose(result.params[["W*y", "V*y", "rho"]], best.x, atol=1e-6)


def test_a_maximum_on_the_boundary_warns():
    """On directed triangles the determinant stays positive where the stable range ends, at −2."""
    w = sparse.csr_array(sparse.kron(sparse.eye_array(40), np.roll(np.eye(3), 1, axis=1)))
    data = exogenous_sample(w, lam=-2.6, slope=20)
    with pytest.warns(siv.SpregIVWarning, match=r"boundary of the stable range of W\*y"):
        result = siv.fit("y ~ W*y + x", data, W=w, method="ml")
    assert result.params["W*y"] == pytest.approx(-2, abs=1e-6)


def test_no_regressor_is_needed():
    w = lattice(20)
    data = exogenous_sample(w, slope=0)
    for formula in ("y ~ W*y", "I(y - y.mean()) ~ 0 + W*I(y - y.mean())", "y ~ 1 | errors=SAR(W)"):
        result = siv.fit(formula, data, W=w, method="ml")
        assert abs(result.params.iloc[-1] - 0.4) < 3 * result.std_errors.iloc[-1]


@pytest.mark.parametrize(
    ("formula", "method", "cov"),
    [
        ("y ~ W*y + M*y + x", "newton", None),
        ("y ~ W*y + x", "ml", None),
        ("y ~ W*y + x | errors=SAR(M)", "ml", "sandwich"),
    ],
)
def test_the_large_sample_route_agrees_with_the_exact_one(monkeypatch, formula, method, cov):
    places = pd.DataFrame(np.random.default_rng(0).uniform(size=(1200, 2)), columns=["a", "b"])
    w, m = (siv.make_weights(f"knn({k}, x=a, y=b)", places).sparse for k in (3, 8))
    data, weights = exogenous_sample((w + m) / 2, m, lam=0.7, rho=0.3), {"W": w, "M": m}
    options = {"method": method, "cov": cov, **{k: v for k, v in weights.items() if k in formula}}
    exact = siv.fit(formula, data, **options)
    monkeypatch.setattr(probes, "EXACT_UNITS", 0)
    probed = siv.fit(formula, data, **options)
    assert "random probes" in probed.notes[-1]
    assert ((probed.params - exact.params).abs() < 0.05 * exact.std_errors).all()
    np.testing.assert_allclose(probed.std_errors, exact.std_errors, rtol=0.01)
    assert siv.fit(formula, data, **options).cov.equals(probed.cov)


@pytest.mark.parametrize(
    ("formula", "truth", "cov"),
    [
        ("y ~ W*y + x | errors=SAR(W)", {"W*y": 0.8, "rho": 0.8}, None),
        ("y ~ W*y + x | errors=SAR(W)", {"W*y": 0.5, "rho": 0.5}, "sandwich"),
        ("y ~ W*y + x", {"W*y": 0.98}, "sandwich"),
    ],
)
def test_probes_hold_where_the_model_is_barely_identified(monkeypatch, formula, truth, cov):
    places = pd.DataFrame(np.random.default_rng(0).uniform(size=(1000, 2)), columns=["a", "b"])
    w = siv.make_weights("knn(4, x=a, y=b)", places)
    data = siv.simulate(formula, truth | {"x": 0.2}, W=w, errors="skewed")
    exact = siv.fit(formula, data, W=w, method="ml", cov=cov).std_errors
    monkeypatch.setattr(probes, "EXACT_UNITS", 0)
    for seed in range(3):
        probed = siv.fit(formula, data, W=w, method="ml", cov=cov, seed=seed)
        np.testing.assert_allclose(probed.std_errors, exact, rtol=0.01)


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 1e6), (1, 1e6), (1e-9, 0)])
@pytest.mark.parametrize("column", ["CRIME", "INC"])
@pytest.mark.parametrize(("errors", "method"), [("", "newton"), (" | errors=SAR(W)", "ml")])
def test_units_do_not_change_t_statistics(columbus, errors, method, column, scale, shift):
    formula, options = "CRIME ~ W*CRIME + INC + HOVAL" + errors, {"W": "queen", "cov": "sandwich"}
    before = siv.fit(formula, columbus, method=method, **options)
    columbus[column] = columbus[column] * scale + shift
    after = siv.fit(formula, columbus, method=method, **options)
    np.testing.assert_allclose(after.tstats[1:], before.tstats[1:], rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (
            "y ~ W*y + [z ~ i1]",
            {"method": "ml"},
            'endogenous regressor, z.*"2sls", "gmm", "cgs2sls"',
        ),
        ("y ~ W*y + [z ~ i1]", {"method": "newton"}, "endogenous regressor, z"),
        ("y ~ W*x1", {"method": "ml"}, "it is OLS"),
        ("y ~ W*y + x1 | errors=SAR(W)", {"method": "newton"}, '"gs2sls", "cgs2sls", "ml"'),
        ("y ~ W*y + x1", {"method": "ml", "cov": "HC1"}, 'cov="sandwich"'),
        ("y ~ W*y + x1", {"method": "ml", "cov": "many-neighbours"}, '"newton" only'),
        ("y ~ W*y + x1", {"method": "ml", "instruments": siv.Lags()}, "takes nothing"),
        ("y ~ W*y + x1", {"cov": "sandwich"}, '"newton" and "ml" only'),
    ],
)
def test_refusals(formula, options, message):
    w = lattice(6)
    with pytest.raises(siv.OptionError, match=message):
        siv.fit(formula, spatial_sample(w), W=w, **options)


@pytest.mark.slow
def test_the_sarar_sandwich_matches_the_sampling_variation():
    sizes, runs = [2] * 100 + [6] * 50, 1000
    w = sparse.csr_array(sparse.block_diag([(1 - np.eye(k)) / (k - 1) for k in sizes]))
    places = pd.DataFrame(np.random.default_rng(0).uniform(size=(500, 2)), columns=["a", "b"])
    m, formula = siv.make_weights("knn(3, x=a, y=b)", places).sparse, "y ~ W*y + x | errors=SAR(M)"
    samples = (exogenous_sample(w, m, 0.5, 0.3, seed) for seed in range(runs))
    fits = [siv.fit(formula, data, W=w, M=m, method="ml", cov="sandwich") for data in samples]
    ratio = np.mean([f.std_errors**2 for f in fits], axis=0) / np.var(
        [f.params for f in fits], axis=0
    )
    print(ratio)
    assert ratio == pytest.approx(1, abs=4 * np.sqrt(2 / runs))


@pytest.mark.parametrize("lam", [-0.9, 0.4, 0.95])
def test_strips_leave_the_estimate_as_it_is(lam, monkeypatch):
    w = siv.designs.lattice(700, 6)
    data = siv.simulate("y ~ W*y + x", {"W*y": lam, "x": 1}, W=w)
    whole = siv.fit("y ~ W*y + x", data, W=w, method="ml")
    monkeypatch.setattr("spreg_iv.linalg.strips.STRIP_UNITS", 200)
    cut = siv.fit("y ~ W*y + x", data, W=w, method="ml")
    assert (abs(cut.params - whole.params) < 1e-3 * whole.std_errors).all()
    assert cut.details.loglik == pytest.approx(whole.details.loglik, abs=1e-4)
