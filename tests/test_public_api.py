"""The two promises to users: their programs keep working, and their pickles keep opening."""

import gzip
import importlib
import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest

import spreg_iv as siv
from spreg_iv import storage
from spreg_iv.cli import _parser
from spreg_iv.methods import METHODS

HERE = Path(__file__).parent


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [item.replace(annotation=inspect.Parameter.empty) for item in parameters]
    return str(inspect.Signature([item for item in bare if not item.name.startswith("_")]))


def describe(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from describe(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value) and issubclass(value, BaseException):
        yield f"{name} < {value.__base__.__name__}"
    elif not inspect.isclass(value):
        yield name + signature(value)
    elif hasattr(value, "objection") or hasattr(value, "only_for"):
        yield name + signature(value)  # Options: their methods are for the package's own use.
    else:
        yield from members(name, value)


def members(name, kind):
    for member in sorted({*dir(kind), *getattr(kind, "__dataclass_fields__", ())}):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}{signature(value) if inspect.isfunction(value) else ''}"


def surface():
    """Everything in ``__all__``, the classes that the manual lists, and the names and flags."""
    for name in siv.__all__:
        yield from describe(name, getattr(siv, name))
    for line in (HERE.parent / "docs" / "api.md").read_text(encoding="utf-8").splitlines():
        module, _, name = line.removeprefix("::: ").rpartition(".")
        if line.startswith("::: spreg_iv.") and name not in siv.__all__:
            yield from members(name, getattr(importlib.import_module(module), name))
    yield from (f"method={name!r}" for name in METHODS)
    yield from (
        f"spreg-iv {flag}" for action in _parser()._actions for flag in action.option_strings
    )


def test_the_public_surface_is_the_pinned_one():
    pinned = (HERE / "public_api.txt").read_text(encoding="utf-8").splitlines()
    assert list(surface()) == pinned


@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")
@pytest.mark.parametrize("file", sorted((HERE / "stored").glob("*.gz")), ids=lambda file: file.name)
def test_stored_objects_open_whole(file):
    stored = pickle.loads(gzip.decompress(file.read_bytes()))
    assert len(stored["results"]) >= 14
    for result, numbers in stored["results"]:
        np.testing.assert_allclose(np.c_[result.params, result.std_errors], numbers["coefficients"])
        np.testing.assert_allclose(result.predict(), numbers["prediction"], rtol=1e-6)
        assert result.notes == numbers["notes"]
        assert result.formula.split("~")[0] in str(result)
        assert result.diagnostics().statistic.notna().any()
        assert str(result.explain())
        for name in {"irregular_intervals", "bootstrap_intervals"} & set(dir(result.details)):
            assert getattr(result.details, name)(draws=100).notna().all(axis=None)
    assert stored["weights"].links == 236
    assert stored["experiment"].table.fits.tolist() == [20, 20]


def test_a_pickle_from_a_later_release_is_refused(plain, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        contents = pickle.dumps(siv.fit("y ~ x", plain))
    with pytest.raises(siv.DataError, match="later release"):
        pickle.loads(contents)


if __name__ == "__main__":
    (HERE / "public_api.txt").write_text("\n".join(surface()) + "\n", encoding="utf-8")
