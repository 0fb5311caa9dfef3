"""A cell: some figures of a paper's table, ours beside them, and how close they must be."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Cell:
    """``target`` replaces ``published`` where that does not reproduce.

    Such a target comes from a separate, dense implementation of the method.
    """

    label: str
    ours: object
    published: object
    atol: object = 0
    rtol: object = 0
    target: object = None

    @property
    def passes(self):
        goal = np.array(self.published if self.target is None else self.target, dtype=float)
        allowed = np.array(self.atol) + np.array(self.rtol) * np.abs(goal)
        return bool((np.abs(np.array(self.ours) - goal) <= allowed).all())

    def row(self):
        verdict = (
            "yes"
            if self.target is None
            else f"no; a second implementation gives {text(self.target)}"
        )
        verdict = verdict if self.passes else f"**off target** ({verdict})"
        return f"| {self.label} | {text(self.published)} | {text(self.ours)} | {verdict} |"


def text(values):
    if values is None:
        return ""
    values = np.ravel(values).astype(float)
    return ", ".join(f"{x:.4f}" if 0 < abs(x) < 0.02 else f"{x:.3f}" for x in values)


def wide(run, method, column="estimate"):
    """One row per replication, one column per term."""
    rows = run.estimates[run.estimates.method == method]
    return rows.pivot(index="replication", columns="term", values=column)


def kept(run, method):
    return run.records[run.records.method == method]
