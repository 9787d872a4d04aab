"""Running a study's replicates, and printing its tables."""

import argparse
import contextlib
import importlib
import sys
import warnings
import zlib

import joblib
import numpy as np

import ppgeo


def replicate(function, count, *arguments, n_jobs=None):
    """An array of `function(rng, *arguments)`. Seeds follow from the names, not from a choice."""
    name = zlib.crc32(f"{function.__name__}{arguments}".encode())
    seeds = np.random.SeedSequence(name).spawn(count)
    chunks = [seeds[start : start + 25] for start in range(0, count, 25)]
    done = joblib.Parallel(n_jobs)(joblib.delayed(_chunk)(function, c, arguments) for c in chunks)
    return np.concatenate(done)


def _chunk(function, seeds, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppgeo.DataWarning)
        return np.array([function(np.random.default_rng(seed), *arguments) for seed in seeds])


def print_table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def main(description, **parts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--share", type=float, default=1, help="of the full number of patterns")
    parser.add_argument("--scheduler", help="address of a Dask scheduler")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ppgeo.DataWarning)
    # Workers cannot find cached functions in __main__, so the study runs under its own name.
    study = importlib.import_module(sys.modules["__main__"].__spec__.name)
    with contextlib.ExitStack() as stack:
        backend = "loky"
        if options.scheduler:
            from distributed import Client

            stack.enter_context(Client(options.scheduler))
            backend = "dask"
        stack.enter_context(joblib.parallel_config(backend=backend, n_jobs=-1))
        for name in options.parts or parts:
            getattr(study, parts[name].__name__)(lambda full: max(2, round(full * options.share)))
