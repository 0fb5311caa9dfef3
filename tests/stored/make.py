"""Write the sample of the current pickle format. Never replace the sample of a released one.

Run it with the lowest dependencies (see .ci/lowest), since pandas reads only older pickles.
"""

import gzip
import pickle
from pathlib import Path

import spreg_iv as siv
from spreg_iv.storage import FORMAT

SARAR = "CRIME ~ W*CRIME + INC + [HOVAL ~ DISCBD] | errors=SAR(W)"
IV = "CRIME ~ center(INC) + C(CP) + [HOVAL ~ DISCBD + PLUMB + OPEN]"
MESS = "MESS(W)*CRIME ~ INC + OPEN + W*INC + [HOVAL ~ DISCBD]"
DYNAMIC = "consump ~ L(consump) + [wages ~ govExp + taxes + govWage]"
CALLS = [
    ("CRIME ~ INC", {"cov": siv.HAC("kernel(1)")}),
    (SARAR, {}),
    (SARAR, {"method": "cgs2sls", "instruments": "auto"}),
    (IV, {"cov": siv.Cluster("NSA")}),
    (IV, {"instruments": siv.Lasso(penalty="cv")}),
    (IV, {"method": "liml", "cov": "bekker"}),
    (IV, {"method": "fuller"}),
    (IV, {"method": "gmm"}),
    (IV, {"method": siv.Averaging(2, 2)}),
    ("CRIME ~ W*CRIME + INC", {"method": "newton", "instruments": siv.Lags(1)}),
    ("CRIME ~ W*CRIME + INC", {"method": "ml"}),
    (MESS, {}),
    (MESS, {"method": "aglasso"}),
    (DYNAMIC, {"cov": siv.NeweyWest(2)}),
    *((DYNAMIC, {"method": method}) for method in ("c2sls", "jackknife", "bootstrap")),
]


def main():
    columbus, klein, results = siv.datasets.load("columbus"), siv.datasets.load("klein"), []
    columbus["geometry"] = columbus.envelope  # Simple shapes keep the file small.
    weights = siv.make_weights(siv.datasets.path("columbus", "columbus.gal"))
    for formula, options in CALLS:
        data, more = (klein, {"time": "year"}) if "L(" in formula else (columbus, {"id": "POLYID"})
        result = siv.fit(
            formula,
            data,
            **options,
            **more,
            **({"W": weights} if "W" in formula.replace("govW", "") else {}),
        )
        numbers = {
            "coefficients": result.tidy()[["estimate", "std_error"]].to_numpy().tolist(),
            "prediction": result.predict().tolist(),
            "notes": result.notes,
        }
        results.append((result, numbers))
    experiment = siv.monte_carlo("y ~ x", {"x": 1}, n=30, replications=20)
    contents = pickle.dumps({"results": results, "weights": weights, "experiment": experiment})
    (Path(__file__).parent / f"format-{FORMAT}.pickle.gz").write_bytes(
        gzip.compress(contents, mtime=0)
    )


if __name__ == "__main__":
    main()
