"""CPU time of read_data on clean CSV files, beside that of pandas.read_csv.

    python tests/benchmarks/reading.py [--rows 1000000] [--repeats 3]

The two readers take turns, and the least time of each is shown.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import spreg_iv as siv


def tables(n):
    """Each table's description, its frame and the options that write it."""
    rng = np.random.default_rng(0)
    floats = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("yabcd"))
    yield "5 floats", floats, {}
    yield "5 small integers", (floats * 30).astype(int), {}
    mixed = floats.round(4).assign(id=np.arange(n), g=rng.choice(["north", "south", "east"], n))
    yield "5 floats, id, category", mixed, {}
    yield "the same, Windows line ends", mixed, {"lineterminator": "\r\n"}
    yield "the same, with gaps", mixed.assign(e=floats.a.round(4).mask(floats.b > 2)), {}
    days = pd.date_range("2000-01-01", periods=5000).strftime("%Y-%m-%d").to_numpy()
    yield "the same, with dates", mixed.assign(day=rng.choice(days, n)), {}
    times = pd.date_range("2000-01-01", periods=n, freq="min")
    yield "the same, with times", mixed.assign(time=times), {}
    yield "the same, text ids", mixed.assign(id=[f"unit{k}" for k in range(n)]), {}
    yield "the same, zero-led ids", mixed.assign(id=[f"{k:08}" for k in range(n)]), {}


def cpu_time(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"{'columns':30}{'pandas':>8}{'ours':>8}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for label, frame, writing in tables(options.rows):
            frame.to_csv(path, index=False, **writing)
            turns = [
                [cpu_time(read, path) for read in (pd.read_csv, siv.read_data)]
                for _ in range(options.repeats)
            ]
            theirs, ours = np.min(turns, axis=0)
            print(f"{label:30}{theirs:8.2f}{ours:8.2f}{ours / theirs:8.2f}", flush=True)


if __name__ == "__main__":
    main()
