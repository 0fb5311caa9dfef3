"""Each job as we run it and as a peer does.

A side takes the inputs and returns a function to time. That gives estimates and standard errors
in the order: intercept, x1 to x5, z, W*y, rho. What happens before it returns is not timed.
"""

import numpy as np
from samples import EXOGENOUS, IV, X

ORDER = ["Intercept", *X, "z", "W*y", "rho"]


def ours(formula, **options):
    def prepare(data, w):
        import spreg_iv as siv

        def run():
            result = siv.fit(formula, data, **options, **({"W": w} if "W" in formula else {}))
            params, errors = result.params.to_dict(), result.std_errors.to_dict()
            return [[part[name] for name in ORDER if name in part] for part in (params, errors)]

        return run

    return prepare


def arrays(data):
    return [data[names].to_numpy() for names in (["y"], X, ["z"], ["i1", "i2"])]


def as_w(matrix):
    import libpysal

    w = libpysal.weights.W.from_sparse(matrix)
    w.transform = "r"
    assert w.sparse.nnz == matrix.nnz  # This also caches the matrix, outside the timing.
    return w


def spreg_sarar(data, w):
    import spreg

    inputs, w = arrays(data), as_w(w)
    return lambda: numbers(spreg.GM_Combo_Het(*inputs, w=w, w_lags=2))


def spreg_lag(data, w):
    import spreg

    inputs, w = arrays(data), as_w(w)
    options = {"w_lags": 2, "robust": "white", "spat_diag": False, "spat_impacts": None}
    return lambda: numbers(spreg.GM_Lag(*inputs, w=w, **options))


def spreg_ml(data, w):
    import spreg

    y, x, w = data[["y"]].to_numpy(), data[[*X, "z"]].to_numpy(), as_w(w)
    return lambda: numbers(spreg.ML_Lag(y, x, w, method="LU", spat_diag=False, spat_impacts=None))


def regimes(data, w):
    import spreg_iv as siv

    data, lags = data.assign(g=np.arange(len(data)) % 2), " + ".join(f"W*{x}" for x in X)
    formula = f"y ~ {EXOGENOUS} + [W*y ~ {lags}] | regimes=g, common=W*y"

    def run():
        result = siv.fit(formula, data, W=w, instruments=siv.Lags(0))
        result.chow_test()
        return result.params, result.std_errors

    return run


def spreg_regimes(data, w):
    import spreg

    (y, x, *_), w, groups = arrays(data), as_w(w), (np.arange(len(data)) % 2).tolist()
    options = {"robust": "white", "spat_diag": False, "spat_impacts": None}
    return lambda: numbers(spreg.GM_Lag_Regimes(y, x, groups, w=w, **options))


def spreg_shapefile(path, _):
    import geopandas
    import libpysal
    import spreg

    def run():
        data = geopandas.read_file(path)
        w = libpysal.weights.Queen.from_dataframe(data, use_index=False)
        w.transform = "r"
        return numbers(spreg.GM_Combo_Het(*arrays(data), w=w, w_lags=2))

    return run


def numbers(fit):
    return fit.betas.ravel(), np.asarray(fit.std_err)


def pyfixest_2sls(data, _):
    import pyfixest

    def run():
        options = {"copy_data": False, "store_data": False, "lean": True}
        fit = pyfixest.feols(f"y ~ {EXOGENOUS} | z ~ i1 + i2", data, vcov="hetero", **options)
        return fit.coef()[ORDER[:7]], fit.se()[ORDER[:7]]

    return run


SARAR = ours(f"y ~ W*y + {IV} | errors=SAR(W)")

# The side of the lattice, the timed runs, our side, and the peer's name and side.
JOBS = {
    "SARAR, n = 1,000,000": (1000, 3, SARAR, "spreg `GM_Combo_Het`", spreg_sarar),
    "Spatial 2SLS, n = 1,000,000": (1000, 5, ours(f"y ~ W*y + {IV}"), "spreg `GM_Lag`", spreg_lag),
    "Plain 2SLS, n = 1,000,000": (1000, 5, ours(f"y ~ {IV}"), "pyfixest", pyfixest_2sls),
    "ML lag, n = 10,000": (
        100,
        3,
        ours(f"y ~ W*y + {EXOGENOUS} + z", method="ml"),
        "spreg `ML_Lag`, LU",
        spreg_ml,
    ),
    "Two regimes, n = 99,856": (316, 5, regimes, "spreg `GM_Lag_Regimes`", spreg_regimes),
    "SARAR, n = 49": (7, 50, SARAR, "spreg `GM_Combo_Het`", spreg_sarar),
    "Shapefile of 100,000 polygons to SARAR": (
        316,
        3,
        SARAR,
        "GeoPandas, libpysal, spreg",
        spreg_shapefile,
    ),
}
