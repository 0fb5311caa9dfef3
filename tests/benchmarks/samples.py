"""The benchmarks' data: five exogenous regressors, one endogenous, and excluded instruments."""

import numpy as np
import pandas as pd
from scipy import sparse

X = ["x1", "x2", "x3", "x4", "x5"]
EXOGENOUS = " + ".join(X)
IV = f"{EXOGENOUS} + [z ~ i1 + i2]"


def standardised(links):
    links = sparse.csr_array(links)
    links.sum_duplicates()
    links.data /= np.repeat(links.sum(axis=1), np.diff(links.indptr))
    return links


def lattice(side, queen=True):
    line = sparse.eye_array(side, k=1) + sparse.eye_array(side, k=-1)
    links = sparse.kronsum(line, line)
    return standardised(links + sparse.kron(line, line) if queen else links)


def nearest(n, k):
    """Nearest neighbours of random points, which come in no spatial order."""
    from scipy.spatial import KDTree

    points = np.random.default_rng(0).uniform(size=(n, 2))
    found = KDTree(points).query(points, k + 1)[1][:, 1:].astype(np.int32)
    pointers = np.arange(0, n * k + 1, k, dtype=np.int32)
    return standardised(sparse.csr_array((np.ones(n * k), found.ravel(), pointers), shape=(n, n)))


def spread(weights, coefficient, values):
    total = values
    for _ in range(30):
        total = values + coefficient * (weights @ total)
    return total


def sample(w, instruments=2):
    rng, n = np.random.default_rng(0), w.shape[0]
    names = [*X, *(f"i{j + 1}" for j in range(instruments))]
    data = pd.DataFrame({name: rng.normal(size=n) for name in names})
    e = rng.normal(size=n)
    data["z"] = data.i1 + data.i2 + 0.5 * e + rng.normal(size=n)
    trend = 1 + data[X].sum(axis=1) + data.z
    return data.assign(y=spread(w, 0.4, trend.to_numpy() + spread(w, 0.3, e)))
