"""`read_data`: a table or a shapefile from disk."""

import os
from pathlib import Path

import pandas as pd

from spreg_iv.errors import DataError, suggestion


def read_data(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV file as a pandas frame, or a shapefile as a GeoPandas frame.

    Parameters
    ----------
    path
        A file on this computer, ending in ``.csv`` or ``.shp``.
    encoding
        The text encoding. The default is UTF-8 for CSV, and the declared one for a shapefile.
    sep, decimal
        The field separator and decimal mark of a CSV file; ``","`` and ``"."`` by default.

    Raises
    ------
    DataError
        If the file is absent, incomplete or unreadable.
    """
    file = existing_file(path)
    suffix = file.suffix.lower()
    if suffix == ".shp":
        if sep or decimal:
            raise DataError(f"sep= and decimal= apply to CSV files, not to {file.name}.")
        return _read_shapefile(file, encoding)
    if suffix == ".csv":
        return _read_csv(file, encoding or "utf-8-sig", sep or ",", decimal or ".")
    raise DataError(
        f"{file.name} is neither a shapefile (.shp) nor a CSV file (.csv). "
        "Read it with pandas or GeoPandas and pass the frame."
    )


def existing_file(path: str | os.PathLike[str]) -> Path:
    """The path, checked to be a local file. URLs are never opened."""
    file = Path(os.path.expanduser(path))
    if os.path.isfile(file):
        return file
    if os.path.isdir(file):
        raise DataError(f"{path} is a folder. Give the path of a file in it.")
    siblings = os.listdir(file.parent) if os.path.isdir(file.parent) else []
    raise DataError(f"There is no file {path}.{suggestion(file.name, siblings)}")


def _read_csv(file: Path, encoding: str, sep: str, decimal: str) -> pd.DataFrame:
    options = {"encoding": encoding, "sep": sep, "decimal": decimal}
    try:
        # With the header read as data, a row that is too long is an error and not an index.
        head = pd.read_csv(file, header=None, nrows=200, dtype=str, na_filter=False, **options)
        names = list(head.iloc[0])
        codes = [j for j in head if head[j].iloc[1:].str.fullmatch(r"0\d+").any()]
        frame = pd.read_csv(file, dtype=dict.fromkeys(codes, str), low_memory=False, **options)
    except UnicodeError:
        raise DataError(
            f'{file.name} is not {encoding} text. Name its encoding: encoding="cp1252", say.'
        ) from None
    except (OSError, ValueError, LookupError) as error:
        raise DataError(f"{file.name} cannot be read as CSV: {str(error).strip()}") from None
    if len(names) == 1 and any(mark in names[0] for mark in ";\t"):
        raise DataError(
            f'{file.name} is not separated by "{sep}". Name the separator and the decimal mark: '
            'read_data(path, sep=";", decimal=","), say.'
        )
    # pandas renames a repeated x to x.1, which would let a formula pick one in silence.
    frame.columns = [name or given for name, given in zip(names, frame.columns, strict=True)]
    return frame


def _read_shapefile(file: Path, encoding: str | None) -> pd.DataFrame:
    import geopandas

    present = {name.lower() for name in os.listdir(file.parent)}
    for suffix, content in ((".shx", "index"), (".dbf", "attributes")):
        if (part := file.with_suffix(suffix).name).lower() not in present:
            raise DataError(
                f"{part} is missing. It holds the {content} of {file.name}; "
                "copy it into the same folder."
            )
    try:
        return geopandas.read_file(file, encoding=encoding)
    except (OSError, RuntimeError, ValueError, LookupError) as error:
        raise DataError(f"{file.name} cannot be read as a shapefile: {error}") from None
