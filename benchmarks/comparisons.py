"""How often the intervals of `pipeline.compare` miss, as docs/statistics.md reports it.

Run `python -m benchmarks.comparisons`. It cuts one long run of each study into disjoint samples,
which are as independent as runs with other seeds. The whole run gives the true values.
"""

import contextlib
import io
import tempfile
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pipeline
from mec_core.arrays import Array

SAMPLES = 400
REALIZATIONS = 100_000


def fails_when_far(problem: Any) -> Array:
    """Offload 80% of each task, but give no answer in a cell that has a user with a weak link."""
    is_far = problem.a.max(-1, keepdims=True) > 10 * np.median(problem.a, -1, keepdims=True)
    return np.where(is_far, np.nan, 0.8 * problem.u)


# The keys and the variables of each study. The first key is swept, and ends with the baseline.
STUDIES: tuple[tuple[dict[str, Any], list[str]], ...] = (
    ({"offloading": ["partial", "binary"]}, ["received_total", "jain", "offloading_energy"]),
    ({"offloading": ["partial", "binary"], "scenario": "indoor"}, ["offloading_energy"]),
    ({"offloading": ["partial", "binary"], "channel": "indoor_factory"}, ["offloading_energy"]),
    ({"offloading": ["fixed_power", "binary"]}, ["completed_share", "least_share"]),
    ({"offloading": [fails_when_far, "partial"]}, ["received_total", "offloading_energy"]),
    ({"K": [6, 4], "store": "users"}, ["received", "bits_per_joule"]),
    ({"T_d": [30, 20], "power_limits": "enforce"}, ["missed_deadline"]),
)


def as_samples(results: xr.Dataset, size: int, count: int = SAMPLES) -> xr.Dataset:
    """Cut the first realizations into `count` samples of `size`, along a new key `sample`."""
    first = results.isel(realization=slice(size * count)).drop_vars("realization")
    cut = first.coarsen(realization=size).construct(realization=("sample", "within"))
    return cut.rename(within="realization").assign_coords(
        sample=range(count), realization=range(size)
    )


def coverage(found: pd.DataFrame, truth: pd.Series, name: str) -> dict[str, float]:
    """Return shares of the intervals of `name`, which is "difference" or "ratio"."""
    wrong = ~((found[f"{name}_low"] <= truth[name]) & (truth[name] <= found[f"{name}_high"]))
    marked = found["doubtful" if name == "ratio" else "difference_doubtful"]
    return {
        "wrong": wrong.mean(),
        "marked": marked.mean(),
        "wrong and unmarked": (wrong & ~marked).mean(),
        "right among unmarked": (~wrong[~marked]).mean(),
    }


def main() -> None:
    for keys, names in STUDIES:
        key, values = next(iter(keys.items()))
        settings = {"store": "cells", "metrics": ["jain", "bits_per_joule"], **keys}
        with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
            results = pipeline.sweep(
                **settings, realizations=REALIZATIONS, executor="serial", out=out
            )
        print(keys)
        for y in names:
            truth = pipeline.compare(results, y, **{key: values[-1]}).iloc[0]
            print(f"  {y}: {truth.in_words}")
            for size in 20, 100:
                found = pipeline.compare(as_samples(results, size), y, **{key: values[-1]})
                for name in "difference", "ratio":
                    shares = coverage(found, truth, name).items()
                    print(f"    {size:3} {name:10}", *(f" {k} {share:6.1%}" for k, share in shares))


if __name__ == "__main__":
    main()
