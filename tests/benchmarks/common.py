"""Timing a job in a process of its own, so that its peak memory is its own too."""

import os
import statistics
import subprocess
import sys
import time
import warnings


def in_child(*command):
    """The last number that a command prints, and the peak memory of its process in MB."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(map(str, command))} failed")
    return float(output.split()[-1]), usage.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def print_median_seconds(work, repeats, per=1):
    warnings.simplefilter("ignore")
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    print(statistics.median(seconds) / per)
