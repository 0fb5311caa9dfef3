"""`make_weights`: any source of weights, scaled and labelled."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spreg_iv.data.files.readers import MAPS, existing_file
from spreg_iv.data.files.strays import naming_strays
from spreg_iv.data.frames import as_frame, column
from spreg_iv.errors import (
    DataError,
    OptionError,
    WeightsError,
    check_choice,
    listing,
    suggestion,
    within_memory,
)
from spreg_iv.weights.align import align, row_labels
from spreg_iv.weights.core import SCALINGS, Weights, rescale, take
from spreg_iv.weights.files import PYSAL_SUFFIXES, SUFFIXES, read_weights
from spreg_iv.weights.maps import id_column, shapes_for_rows
from spreg_iv.weights.objects import from_handle, from_object, named_file
from spreg_iv.weights.recipes import RECIPES, Queen, Recipe, parse_recipe
from spreg_iv.weights.units import Units
from spreg_iv.weights.values import VALUES, check_values, recode


def make_weights(
    source: Any,
    data: Any = None,
    *,
    normalize: str | None = "row",
    id: str | None = None,
    values: str | None = None,
) -> Weights:
    """Build spatial weights once, to inspect them or to choose their scaling.

    Parameters
    ----------
    source
        A recipe: ``"queen"``, ``"rook"``, ``"queen(2)"``, ``"knn(6)"``, ``"distance(5000)"``,
        ``"ring(500, 1000)"``, ``"inverse_distance(5000)"``, ``"kernel(5000)"`` or
        ``"blocks(state)"``.
        Or a path: GAL, GWT, KWT, an edge list, a square table, or a map (for queen contiguity).
        Or an object: a libpysal ``W``, ``WSP``, ``Graph`` or file handle, a SciPy or NumPy matrix,
        or `Weights`.
    data
        A frame or a path. Recipes need it. Other sources are put in the order of its rows, and
        a matrix without ids is taken to be in that order already.
    normalize
        ``"row"`` makes each row sum to one. ``"spectral"`` divides by the spectral radius, and
        ``"minmax"`` by the smaller of the largest row sum and the largest column sum. None
        keeps the values.
    id
        The column that identifies the units. The default is the index. If it repeats, as in a
        panel, the weights have each unit once.
    values
        What to make of the numbers in a file or an object. For distances, ``"binary"`` gives
        each link the weight 1, and ``"inverse"`` 1/distance. ``"given"`` keeps the numbers; so
        does the default, which warns if they seem to be distances.

    Raises
    ------
    WeightsError
        If the source cannot be read, or does not match the data.

    Examples
    --------
    >>> from spreg_iv import datasets
    >>> make_weights("queen", datasets.load("columbus"), id="POLYID")
    Weights from queen: 49 units, 236 links, no islands, row-standardised
    Neighbours per unit: 2 to 10, mean 4.8
    """
    check_choice("normalize", normalize, SCALINGS)
    check_choice("values", values, VALUES)
    frame = None if data is None else as_frame(data)
    with naming_strays(frame), within_memory("build these weights"):
        return _make(source, frame, normalize, id, values)


def _make(
    source: Any,
    frame: pd.DataFrame | None,
    normalize: str | None,
    id: str | None,
    values: str | None,
) -> Weights:
    recipe = parse_recipe(source)
    if (
        frame is not None
        and id is not None
        and len(frame)
        and not column(frame, id, "id=").is_unique
    ):
        frame = Units.of(frame, id).table(recipe)
        if not recipe and load("The source", source, None, None).ids is None:
            raise WeightsError(
                f"The weights have no ids, and {id} repeats, so the rows cannot label them. Pass "
                "as data a frame with one row for each unit, in the order of the weights."
            )
    if recipe:
        if frame is None:
            raise WeightsError(f'"{source}" is built from data: make_weights("{source}", data).')
        if values is not None:
            raise OptionError(f'values= applies to a file or an object, not to "{source}".')
        return rescale(_follow(recipe.for_scaling(normalize), frame, id), normalize)
    weights = load("The source", source, frame, id, values)
    if frame is not None:
        if weights.ids is not None or weights.n != len(frame):
            weights = take(weights, align(weights.source, weights, frame, id)[0])
        weights = _labelled(weights, row_labels(frame, id), id)
    check_values(f"The source ({weights.source})", weights, frame, np.arange(weights.n))
    return rescale(weights, normalize)


def load(
    name: str, source: Any, frame: pd.DataFrame | None, id: str | None, values: str | None = None
) -> Weights:
    """Weights from a file or an object, unscaled."""
    path = named_file(source)
    if path is None:
        stored = source if isinstance(source, Weights) else from_object(source, name)
        return recode(stored, values)
    suffix = Path(path).suffix.lower()
    if path is not source and suffix not in (*PYSAL_SUFFIXES, *MAPS):
        return recode(from_handle(source, name), values)
    if suffix not in (*SUFFIXES, *MAPS, ".zip"):
        word = str(source).partition("(")[0]
        raise WeightsError(
            f'"{source}" is neither a recipe nor a weights file.{suggestion(word, RECIPES)} The '
            f"recipes are {listing(RECIPES)}; the files end in {listing((*SUFFIXES, *MAPS), 12)}."
        )
    try:
        file = existing_file(path)
    except DataError as error:
        raise WeightsError(str(error)) from None
    labels = None if frame is None or id is None else row_labels(frame, id)
    if suffix in SUFFIXES:
        return read_weights(file, labels, values)
    shapes, key = as_frame(file), None
    if id is not None:
        key = id_column(file.name, shapes, id, labels)
    elif frame is not None:
        shapes = shapes_for_rows(file.name, shapes, frame)
    weights = _follow(Queen(text="queen"), shapes, key)
    return replace(weights, source=f"queen on {file.name}", id_column=id)


def _follow(recipe: Recipe, frame: pd.DataFrame, id: str | None) -> Weights:
    labels = row_labels(frame, id)
    if len(frame) == 0:
        raise WeightsError("The data has no rows to build weights from.")
    for name, lacking in recipe.missing(frame).items():
        if lacking.any():
            raise WeightsError(
                f'"{recipe.text}" needs {name}, which is missing for the units '
                f"{listing(labels[lacking])}. Drop those rows first."
            )
    return _labelled(recode(recipe.build(frame, labels), "given"), labels, id)


def _labelled(weights: Weights, labels: pd.Index, id: str | None) -> Weights:
    return replace(weights, ids=labels if labels.is_unique else None, id_column=id)
