"""Clusters of several kinds, and the wild bootstrap for few."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from support import lattice, literal_2sls, reference, told

import spreg_iv as siv

DATA, EXPECTED = reference("robust")
IV = 'y ~ x + [d ~ columns("z*")]'


def fitted(formula, clusters="g // 4", **options):
    data = DATA.assign(c=DATA.eval(clusters), t=DATA.index % 5, w=1.0 + DATA.index % 3)
    return told(siv.fit, formula, data, **{"cov": siv.Cluster("c"), **options})[0]


@pytest.mark.parametrize("case", EXPECTED["wild"], ids=lambda case: case["hypothesis"])
def test_reference_p_values(case):
    result = fitted(case["formula"], case["clusters"])
    test = result.wald_test(case["hypothesis"], bootstrap=case["draws"])
    assert test.statistic == pytest.approx(case["wald_without_factor"])
    assert test.p_value == pytest.approx(case["p_value"])


@pytest.mark.parametrize("clauses", ["weights=w", "fe=c", "fe=t", "fe=c + t, weights=w"])
@pytest.mark.parametrize(("model", "name"), [("y ~ x + d2", "d2"), (IV, "d"), (IV, "x")])
def test_against_refitting_every_copy_with_dummies(model, name, clauses):
    result = fitted(f"{model} | {clauses}", "g % 6")
    dummies = " + ".join(f"C({x})" for x in "ct" if x in clauses.split(",")[0].partition("fe=")[2])
    weights = " | weights=w" if "weights" in clauses else ""
    arrays = fitted(f"{model} + {dummies or 1}{weights}", "g % 6").matrices()
    y, z, j = arrays.y.to_numpy(), arrays.regressors.to_numpy(), list(arrays.regressors).index(name)
    h = arrays.instruments.to_numpy() if "[" in model else z
    members = np.eye(6)[DATA.g % 6]
    value = result.params[name] + 1.5 * result.std_errors[name]

    def statistic(y, z):
        params, projected, e = literal_2sls(y, z, h)
        return (params[j] - value) ** 2 / np.sum(
            (members.T @ (np.linalg.pinv(projected)[j] * e)) ** 2
        )

    others = np.delete(z, j, axis=1)
    slopes, _, u = literal_2sls(y - value * z[:, j], others, h)
    explained = h @ np.linalg.lstsq(np.c_[h, u], z, rcond=None)[0][:-1]
    copies = []
    for signs in itertools.product([-1, 1], repeat=6):
        again = explained + (members @ signs)[:, None] * (z - explained)
        copies.append(statistic(again @ np.insert(slopes, j, value) + members @ signs * u, again))
    expected = np.mean(np.array(copies) >= statistic(y, z) * (1 - 1e-7))
    assert result.wald_test(f"{name} = {value}", bootstrap=64).p_value == pytest.approx(expected)


@pytest.mark.parametrize(("formula", "name"), [("y ~ x + d2", "d2"), (IV, "d")])
def test_the_set_holds_what_the_test_accepts(formula, name):
    result = fitted(formula, "g // 2")
    found = pickle.loads(pickle.dumps(result.confidence_set(name, "wild", 0.9, draws=199)))
    grid = result.params[name] + result.std_errors[name] * np.linspace(-6, 6, 41)
    accepted = [result.wald_test(f"{name} = {x}", bootstrap=199).p_value > 0.1 for x in grid]
    assert [x in found for x in grid] == accepted == (found.p_value(grid) > 0.1).tolist()
    assert 0 < sum(accepted) < 41
    assert "199 draws" in str(found)
    assert result.plot("confidence", name=name, test="wild", draws=99).get_xlabel() == name


@pytest.mark.parametrize(
    ("formula", "options", "call", "message"),
    [
        ("y ~ x", {"cov": "robust"}, {}, "one kind of cluster"),
        ("y ~ x", {"cov": siv.Cluster("c", "t")}, {}, "one kind of cluster"),
        ("y ~ W*y + x", {"W": siv.designs.lattice(12, 10)}, {}, "do not rebuild"),
        ("y ~ L(y) + x", {"time": "index"}, {}, "do not rebuild"),
        (IV, {"method": "liml"}, {}, 'not "liml"'),
        (IV, {"method": "gmm", "clusters": "g"}, {}, 'not "gmm"'),
        ("y ~ x", {"clusters": "g % 5"}, {}, "never reject"),
        ("y ~ x", {}, {"draws": 9}, "never reject"),
        ("y ~ x", {}, {"cov": "robust"}, "one option is draws"),
        ("y ~ x", {}, {"name": ["x", "Intercept"]}, "name of one coefficient"),
    ],
)
def test_what_the_bootstrap_refuses(formula, options, call, message):
    with pytest.raises(siv.OptionError, match=message):
        fitted(formula, **options).confidence_set(**{"name": "x", "test": "wild", **call})


def test_the_note_on_few_clusters_points_to_the_bootstrap():
    assert 'test="wild"' in " ".join(fitted("y ~ x").notes)
    with pytest.raises(siv.OptionError, match="more clusters than restrictions"):
        fitted("y ~ x + d + d2", "g % 3").wald_test("x = d = d2 = 0", bootstrap=99)


def crossed_data(seed, n=150):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["y", "x", "v", "q"])
    return data.assign(
        a=rng.integers(30, size=n), b=rng.integers(25, size=n), c=rng.integers(4, size=n)
    )


def literal_covariance(data, names):
    x = np.c_[np.ones(len(data)), data.x, data.v]
    influence = np.linalg.pinv(x).T * literal_2sls(data.y.to_numpy(), x, x)[2][:, None]
    share = np.any([np.equal.outer(*[data[name].to_numpy()] * 2) for name in names], axis=0)
    return influence.T @ share @ influence


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_rows_are_correlated_if_they_share_any_cluster(names):
    repaired = []
    for seed in range(12):
        data = crossed_data(seed)
        result, said = told(siv.fit, "y ~ x + v", data, cov=siv.Cluster(*names))
        values, vectors = np.linalg.eigh(literal_covariance(data, names))
        np.testing.assert_allclose(
            result.cov, vectors * np.maximum(values, 0) @ vectors.T, atol=1e-12
        )
        assert ("not positive definite" in said) == (values[0] < 0)
        repaired.append(values[0] < 0)
    assert any(repaired) or names == "ab"


def test_a_cluster_within_another_adds_nothing():
    data = crossed_data(0, 400).assign(b=lambda d: d.a * 2 + d.b % 2, z=lambda d: d.q + d.x)
    fits = [
        siv.fit("y ~ W*x + [z ~ q + v]", data, W=lattice(20), cov=siv.Cluster(*names), small=True)
        for names in ("a", "ba")
    ]
    np.testing.assert_allclose(*(result.cov for result in fits))
    np.testing.assert_allclose(*(result.confidence_set("z").intervals for result in fits))
    np.testing.assert_allclose(*(result.diagnostics().p_value for result in fits))
