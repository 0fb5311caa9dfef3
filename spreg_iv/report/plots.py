"""Charts of estimates. Each takes matplotlib axes, or makes its own, and returns them."""

from typing import Any

import pandas as pd

from spreg_iv.report.axes import literal, palette, panels


def plot_path(path: pd.DataFrame, ax: Any) -> Any:
    (ax,) = panels(ax, 1)
    for (name, values), colour in zip(path.items(), palette(path.shape[1]), strict=True):
        ax.plot(values, "o-", color=colour, label=literal(name))
    ax.set(xlabel="Newton step (0 is the start)", ylabel="Coefficient")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    return ax
