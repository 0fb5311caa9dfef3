"""Chow's test that the coefficients are the same in all regimes."""

import numpy as np
import pandas as pd

from spreg_iv.data.whole_frame import WholeFrame
from spreg_iv.errors import OptionError
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.wald import restrictions_test
from spreg_iv.linalg.arrays import Matrix


def chow_test(fit: Fit) -> pd.DataFrame:
    design, units = fit.design, np.eye(len(fit.names))
    if not (design.spec.regimes and design.split):
        raise OptionError(
            'The model has no regimes to compare. Write them after the bar: "y ~ x | regimes=g".'
        )
    columns: dict[str, list[int]] = {}
    for j, label in enumerate(design.regressors.labels):
        if label.by:
            columns.setdefault(label.unsplit.name, []).append(j)
    count = len(design.split.groupings[design.spec.regimes])
    # Beside absorbed effects, the intercepts are differences from the first regime already.
    rows: dict[str, Matrix] = {
        name: units[at[1:]] - units[at[0]] if len(at) == count else units[at]
        for name, at in sorted(columns.items(), key=lambda item: item[0] != "Intercept")
    }
    rows["(joint)"] = np.vstack(list(rows.values()))
    found, notes = [], list[str]()
    for name, matrix in rows.items():
        try:
            test = restrictions_test(fit, matrix, np.zeros(len(matrix)), name)
            found.append((test.statistic, test.df, test.p_value))
            notes += [f"{name}: {text}" for text in test.notes]
        except OptionError as error:
            found.append((np.nan, len(matrix), np.nan))
            notes.append(f"{name}: {error}")
    frame = WholeFrame(found, pd.Index(list(rows), name="term"), ["statistic", "df", "p_value"])
    if notes:
        frame.attrs["notes"] = notes
    return frame
