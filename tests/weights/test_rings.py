"""The recipe ring(a, b)."""

import numpy as np
import pandas as pd
import pytest
from columbus_cases import checked_case
from support import told

import spreg_iv as siv

CELLS = pd.DataFrame({"X": np.arange(49) % 7, "Y": np.arange(49) // 7})


def links(recipe, data):
    return told(siv.make_weights, recipe, data, normalize=None)[0].sparse.toarray()


def test_reference_values():
    case, result = checked_case("rings")
    assert {name: w.sparse.nnz for name, w in result.weights.items()} == case["links"]


@pytest.mark.parametrize(("inner", "outer"), [(1, 2), (2, 5), (1.5, 3)])
def test_a_pair_on_a_bound_belongs_to_the_inner_ring_despite_rounding(inner, outer):
    gaps = np.linalg.norm(CELLS.to_numpy()[:, None] - CELLS.to_numpy(), axis=2)
    found = links(f"ring({inner / 10}, {outer / 10}, x=X, y=Y)", CELLS * 0.1)
    np.testing.assert_array_equal(found, (inner < gaps) & (gaps <= outer))


@pytest.mark.parametrize("place", ["x=X, y=Y", "lon=X, lat=Y"])
def test_adjoining_rings_add_up_to_a_disc_with_its_coincident_points(place):
    data = pd.concat([CELLS, CELLS[:1]], ignore_index=True)
    a, b = (2, 4) if place[0] == "x" else (200, 400)
    first, second = links(f"ring(0, {a}, {place})", data), links(f"ring({a}, {b}, {place})", data)
    assert (first[0, -1], second[0, -1]) == (1, 0)
    np.testing.assert_array_equal(first, links(f"distance({a}, {place})", data))
    np.testing.assert_array_equal(first + second, links(f"distance({b}, {place})", data))


def test_rows_are_standardised_and_islands_stay_empty():
    w = told(siv.make_weights, "ring(5, 9, x=X, y=Y)", CELLS)[0]
    sums = w.sparse.sum(axis=1)
    assert sums[24] == 0
    np.testing.assert_allclose(sums[sums > 0], 1)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [("2, 2", "must rise"), ("3, 1", "must rise"), ("-1, 2", "inner"), ("2", r"ring\(500, 1000\)")],
)
def test_wrong_bounds(bounds, message):
    with pytest.raises(siv.WeightsError, match=message):
        siv.make_weights(f"ring({bounds}, x=X, y=Y)", CELLS)


def test_a_ring_is_no_kernel(columbus):
    with pytest.raises(siv.SpregIVError, match="not a HAC kernel"):
        siv.fit("CRIME ~ INC", columbus, cov=siv.HAC("ring(1, 4, x=X, y=Y)"))
