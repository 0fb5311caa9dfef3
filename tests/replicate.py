"""Replay the papers' simulation cells, and print them as Markdown tables.

python tests/replicate.py [--jobs 2] [PAPER ...]
"""

import argparse
import importlib
import sys

PAPERS = ["phillips_liu_evans", "jin_lee_2018", "shen_xia", "jin_lee_2015", "gupta"]


def replay(paper, jobs=None):
    module = importlib.import_module(f"replications.{paper}")
    print(
        f"\n{module.__doc__.strip()}\n\n| Cell | Published | Ours | Reproduces |\n|---|---|---|---|"
    )
    missed = []
    for cell in module.cells(n_jobs=jobs):
        print(cell.row(), flush=True)
        missed += [] if cell.passes else [cell.label]
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=", ".join(PAPERS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    missed = [replay(paper, options.jobs) for paper in options.papers or PAPERS]
    sys.exit(any(missed))
