"""From a frame in long form to rows, lags and weights by period."""

import json

import geopandas
import literal_panels as panels
import numpy as np
import pandas as pd
import pytest
import shapely
from literal_panels import KEYS, N, T, W
from support import assert_same_fit, told

import spreg_iv as siv
from spreg_iv.cli import main

LAG = "y ~ W*y + x1 + x2 | fe=unit + year"
DYNAMIC = "y ~ W*y + L(y) + W*L(y) + x1 | fe=unit + year"


def fit(formula, data, **options):
    return told(siv.fit, formula, data, **{"W": W, **KEYS, **options})[0]


def said(formula, data, **options):
    return told(siv.fit, formula, data, **{"W": W, **KEYS, **options})[1]


def on_map(data):
    return geopandas.GeoDataFrame(
        data, geometry=shapely.box(data.X, data.Y, data.X + 1, data.Y + 1), crs=3857
    )


@pytest.mark.parametrize(
    "recode",
    [
        lambda d: d.assign(unit="u" + d.unit.astype(str)),
        lambda d: d.assign(unit=pd.Categorical(100 - d.unit)),
        lambda d: d.assign(year=pd.to_datetime(d.year.astype(str))),
        lambda d: d.assign(year=pd.PeriodIndex(d.year.astype(str), freq="Y")),
        lambda d: d.assign(year=5.0 * d.year),
        lambda d: d.set_index(["unit", "year"]),
    ],
)
@pytest.mark.parametrize("method", ["2sls", "ml"])
def test_the_form_and_order_of_the_keys_do_not_matter(recode, method):
    data = panels.sample(0.4)
    changed = recode(panels.shuffled(on_map(data)))
    before = changed.copy()
    result, same = fit(DYNAMIC, changed, W="rook", method=method), fit(DYNAMIC, data, method=method)
    assert_same_fit(result, same, 1e-6)
    np.testing.assert_allclose(
        result.resid, same.resid.reindex(panels.shuffled(data).index).dropna(), atol=1e-6
    )
    pd.testing.assert_frame_equal(changed, before)


def test_a_unit_needs_its_shape_in_one_row_only():
    data = on_map(panels.sample())
    data.loc[data.year != 2003, "geometry"] = None
    assert_same_fit(fit(LAG, data, W="rook"), fit(LAG, data))


def test_a_recipe_refuses_units_that_move():
    data = panels.sample()
    data.loc[3 * N + 7, "X"] += 1
    with pytest.raises(siv.WeightsError, match="one X for each unit.* unit 7.*dictionary"):
        fit(LAG, data, W="knn(4, x=X, y=Y)")
    by_year = dict.fromkeys(data.year, "distance(1.1, x=X, y=Y)")
    own = {year: siv.make_weights(by_year[year], x, id="unit") for year, x in data.groupby("year")}
    assert_same_fit(fit(LAG, data, W=by_year), fit(LAG, data, W=own))


def test_a_map_is_joined_by_id(tmp_path, capsys):
    data = panels.sample()
    on_map(data[:N])[["unit", "geometry"]][::-1].to_file(tmp_path / "map.gpkg")
    panels.shuffled(data).to_csv(tmp_path / "long.csv", index=False)
    joined = siv.read_data(tmp_path / "long.csv", geometry=tmp_path / "map.gpkg", id="unit")
    assert_same_fit(fit(LAG, joined, W="rook"), fit(LAG, data))
    assert_same_fit(fit(LAG, data, W=tmp_path / "map.gpkg"), fit(LAG, joined, W="queen"))
    labelled = siv.make_weights("rook", joined, id="unit")
    np.testing.assert_allclose(labelled.sparse.toarray(), W)

    call = [LAG, str(tmp_path / "long.csv"), "-w", "W=rook", "--id", "unit", "--time", "year"]
    call += ["--geometry", str(tmp_path / "map.gpkg"), "--format", "json", "--cov"]
    for text, cov in {
        "driscoll-kraay(2)": siv.DriscollKraay(2),
        "hac(kernel(2, x=X, y=Y), lags=1)": siv.HAC("kernel(2, x=X, y=Y)", 1),
    }.items():
        assert main([*call, text]) == 0
        errors = [row["std_error"] for row in json.loads(capsys.readouterr().out)]
        np.testing.assert_allclose(errors, fit(LAG, data, cov=cov).std_errors)


def test_a_matrix_without_ids_follows_the_order_that_the_rows_keep():
    data = panels.sample()
    named = data.assign(unit="u" + data.unit.astype(str))  # By the alphabet, u10 precedes u2.
    assert_same_fit(fit(LAG, named), fit(LAG, data))
    assert "as the rows list them" in said(LAG, named)
    assert_same_fit(fit(LAG, named.drop(3)), fit(LAG, data.drop(3)))
    with pytest.warns(siv.SpregIVWarning, match="unit in ascending order"):
        assert_same_fit(siv.fit(LAG, data[::-1], W=W, **KEYS), fit(LAG, data))


@pytest.mark.parametrize("labelled", [False, True])
def test_the_map_corrects_weights_that_go_by_row_numbers(labelled):
    data, order = on_map(panels.sample()), np.random.default_rng(0).permutation(N)
    renamed, w = (
        data.assign(unit=order[data.unit]),
        siv.make_weights(W, data[:N]) if labelled else W,
    )
    for frame in (renamed, renamed.sort_values(["unit", "year"])):
        assert_same_fit(fit(LAG, frame, W=w), fit(LAG, data))
        assert "which links neighbours" in said(LAG, frame, W=w)


def test_periods_need_an_order_only_for_lags():
    data = panels.sample(0.4)
    waves = data.assign(year="wave " + (data.year - 2000).astype(str))
    assert_same_fit(fit(LAG, waves), fit(LAG, data))
    assert "order of the periods" in fit("y ~ x1", waves).diagnostics().note["breusch_godfrey:1"]
    for formula, cov in ((DYNAMIC, None), (LAG, siv.DriscollKraay(1))):
        with pytest.raises(siv.DataError, match="needs the order of the periods"):
            fit(formula, waves, cov=cov)
    for year in (pd.Categorical(waves.year, waves.year.unique(), True), waves.year.str[5:]):
        assert_same_fit(fit(DYNAMIC, data.assign(year=year)), fit(DYNAMIC, data))


def test_one_period_is_a_cross_section():
    data, formula = panels.sample().query("year == 2000"), "y ~ W*y + x1"
    assert_same_fit(fit(formula, data), fit(formula, data, time=None))


def test_lags_stay_within_a_unit_and_respect_gaps():
    data = panels.sample().query(
        "not (unit == 3 and year == 2004) and not (unit == 8 and year < 2002)"
    )
    result = fit("y ~ L(x1) + W*L(x1, 2)", panels.shuffled(data))
    wide = data.pivot(index="year", columns="unit", values="x1")
    rows, lags = data.loc[result.matrices().y.index], result.matrices().regressors
    once, twice = (wide.shift(k).to_numpy()[rows.year - 2000, rows.unit] for k in (1, 2))
    np.testing.assert_allclose(lags["L(x1)"], once)
    np.testing.assert_allclose(lags["W*L(x1, 2)"], panels.stacked(rows, lambda _: W) @ twice)
    assert sorted(result.dropped) == [(3, 2005), (3, 2006)]


def test_a_single_series_is_no_panel():
    data = panels.sample().query("unit == 0")
    plain = told(siv.fit, "y ~ L(y) + x1", data, time="year")[0]
    for ids in (0, range(T)):
        same = told(siv.fit, "y ~ L(y) + x1", data.assign(unit=ids), **KEYS)[0]
        assert_same_fit(same, plain)
        assert "panel" not in str(same)


def test_weights_by_period_may_cover_all_units_or_those_present():
    data = panels.sample().query("not (unit == 3 and year == 2004)")
    present = {year: siv.make_weights(W).subset(x.unit) for year, x in data.groupby("year")}
    for weights in (dict.fromkeys(data.year, W), present):
        assert_same_fit(fit(LAG, data, W=weights), fit(LAG, data))
    constant = dict.fromkeys(data.year, W)
    assert_same_fit(*(fit(LAG, panels.sample(), W=x, method="ml") for x in (constant, W)))


BINARY = siv.make_weights((W > 0) * 1.0, normalize=None)
LABELLED = siv.make_weights(W, pd.DataFrame({"unit": range(N)}), id="unit")
CHANGING = {year: panels.M if year == 2003 else W for year in range(2000, 2000 + T)}
HOLES = "not (unit in (3, 9) and year == 2004)"
ML = {"method": "ml"}


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        (
            LAG,
            lambda d: pd.concat([d, d[30:31]]),
            {},
            r"unit and year have several rows: \(5, 2001\)",
        ),
        (LAG, lambda d: d.replace({"unit": {7: 77}}), {"W": LABELLED}, "Only in the data: 77"),
        (LAG, None, {"W": np.kron(np.eye(T), W)}, "Give it once, over those units"),
        (LAG, None, {"W": {2000: W}}, "no weights for year 2001, 2002"),
        (LAG, HOLES, ML, r"drop unit 3, 9 \(276 rows remain\), or else year 2004 \(275 rows"),
        (LAG, None, {**ML, "W": CHANGING}, "W changes with year"),
        (LAG, None, {**ML, "W": BINARY}, r"equal sums.*C\(year\)"),
        (LAG, None, {**ML, "W": (1 - np.eye(N)) / (N - 1)}, "cannot identify|collinear"),
        (DYNAMIC, HOLES, {}, "every unit in every period.*drop unit 3, 9"),
        (DYNAMIC, "year != 2004", {}, "without gaps.*after year 2003"),
        (DYNAMIC, "year < 2003", {}, "needs 3 periods after the initial one"),
        (DYNAMIC, None, {**ML, "W": CHANGING}, "same weights in every period"),
        (DYNAMIC, None, {"method": "gmm"}, 'Nickell.*"2sls", "ml"'),
        ("y ~ L(y) | fe=unit", None, {"method": "ols"}, 'Nickell.*are "2sls"'),
        ("y ~ L(y) + L(y, 2) | fe=unit", None, {}, r"L\(y, 2\) depends on past errors"),
        ("y ~ [z ~ L(z)] | fe=unit", None, {}, r"L\(z\) depends on past errors"),
        ("y ~ L(y) | fe=unit + X:year", None, {}, "no other factor"),
        (f"{DYNAMIC}, errors=SAR(W)", None, {}, "with errors="),
        (f"{DYNAMIC}, weights=w", None, {}, "with weights="),
        ("I(y - L(y)) ~ L(y) | fe=unit", None, {}, "subtract 1"),
        ("y ~ I(x1.cumsum())", None, {}, "would run across the units"),
        ("X ~ W*X + x1 | re=unit", None, ML, "does not vary within any unit"),
        (LAG, "year < 2002", {"cov": siv.DriscollKraay(1)}, "would be zero"),
        (LAG, "year < 2002", {"cov": siv.Cluster("year")}, "would be zero"),
        ("y ~ x1 | re=unit", HOLES, {}, "drop unit 3, 9"),
        ("y ~ x1 | re=X", None, {}, "must split the rows as id= does"),
        ("y ~ x1 | re=unit, fe=year", None, {}, r"Write C\(year\)"),
        ("y ~ x1 | re=unit, weights=w", None, {}, "does not go with weights="),
        ("y ~ L(y) | re=unit", None, {}, "Use fe=unit"),
        ("y ~ x1 | re=unit", "year == 2000", {"time": None}, "needs a panel"),
        ("y ~ x1", "year == 2000", {"time": None, "cov": siv.HAC(BINARY, 1)}, "needs a panel"),
        ("y ~ x1", None, {"time": None}, "for a panel, pass time="),
        ("y ~ x1", None, {"id": None}, "for a panel, pass as id="),
    ],
)
def test_refusals(formula, change, options, message):
    data = panels.sample()
    data = data.query(change) if isinstance(change, str) else change(data) if change else data
    with pytest.raises(siv.SpregIVError, match=message):
        fit(formula, data, **options)


@pytest.mark.parametrize(
    ("formula", "rows", "options", "message"),
    [
        (LAG, "year < 2011 or unit == 4", {}, "year 2011 has a single unit"),
        (LAG, HOLES, {}, "links the units present"),
        (DYNAMIC, "year < 2006", ML, "With only 5 periods the correction"),
        (LAG, None, {"cov": siv.DriscollKraay(1)}, "With only 12 periods, Driscoll-Kraay"),
        ("change ~ L(y) | fe=unit", None, {}, "L(y) seems to be a time lag of the outcome, or of"),
        ("y ~ W*y + L(y) + x1 + C(year) | fe=unit", None, ML, "The dummies of C(year)"),
        ("y ~ x1", None, {"time": "month"}, "a year and a month in one number"),
        ("y ~ L(y) + C(unit)", None, {}, "Nickell's bias; fe=unit"),
        ("y ~ before | fe=unit", None, {}, "before seems to be a time lag of the outcome"),
    ],
)
def test_remarks(formula, rows, options, message):
    data = panels.sample(0.4)
    data["before"] = data.groupby("unit").y.shift()
    data = data.assign(
        change=data.y - data.before, month=data.year + np.where(data.year < 2006, 198007, 198095)
    )
    assert message in said(formula, data.query(rows) if rows else data, **options)


@pytest.mark.parametrize(
    "formula", [LAG, DYNAMIC, "y ~ W*y + x1 + x2 | re=unit", "y ~ W*y + L(y) + x1 + x2 | fe=year"]
)
def test_a_sound_panel_draws_no_remark(formula):
    assert said(formula, panels.sample(0.2), method="ml") == ""
