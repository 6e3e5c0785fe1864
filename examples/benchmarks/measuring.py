"""What the benchmarks share: a process for each job, its time and peak memory, and a table."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

REPEATS = 5
REPEAT_SECONDS = 12


def in_own_process(function, *arguments):
    """Call a function in a new process. It inherits its parent's peak memory, so keep the parent small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes():
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def timed(job):
    """A job's result, its best time in seconds, and the peak memory after its first run.

    A short job runs several times, since a single run says more about the machine than about the job.
    """
    times, megabytes = [], None
    while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
        megabytes = megabytes or peak_megabytes()
    return result, min(times), megabytes


def print_row(*cells):
    """One row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title, *headings):
    print(f"\n{title}\n")
    print_row(*headings)
    print("|" + "---|" * len(headings))
