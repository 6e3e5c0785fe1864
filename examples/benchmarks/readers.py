"""Time and memory of `read_matrix` on text formats, as ratios to `scipy.io.mmread` on the same entries.

    python examples/benchmarks/readers.py [ENTRIES ...]

Each file holds the lower triangle of a banded symmetric matrix, with 16 digits. Times are the best of several
runs, taken in turns with the peer, on the clock and in CPU time: `mmread` uses every core. Memory is the peak
that `tracemalloc` sees. The default sizes take some minutes, most of it to write the files, and 500 MB of
temporary disk space.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import scipy.io
import scipy.sparse as sp

import control_krylov as ck

BAND = 20


def banded(entries: int) -> sp.csc_array:
    """A lower triangle with about that many entries."""
    n, rng = max(BAND, entries // BAND), np.random.default_rng(0)
    diagonals = [rng.standard_normal(n - k) for k in range(BAND)]
    return sp.diags_array(diagonals, offsets=-np.arange(BAND), format="csc")


def write_lines(file: TextIO, line: str, columns: Sequence[np.ndarray], per_line: int = 1) -> None:
    for start in range(0, len(columns[0]), 100_000 * per_line):
        rows = zip(*(column[start : start + 100_000 * per_line].tolist() for column in columns), strict=True)
        fields = [line % row for row in rows]
        file.writelines("".join(fields[k : k + per_line]) + "\n" for k in range(0, len(fields), per_line))


def matrix_market(file: TextIO, X: sp.csc_array) -> None:
    file.write(f"%%MatrixMarket matrix coordinate real symmetric\n{X.shape[0]} {X.shape[1]} {X.nnz}\n")
    abaqus_coordinate(file, X)


def harwell_boeing(file: TextIO, X: sp.csc_array, width: int, integers: int, reals: int) -> None:
    parts = [(X.indptr + 1, f"%{width}d", integers), (X.indices + 1, f"%{width}d", integers)]
    parts.append((X.data, "%25.15E", reals))
    lines = [-(-len(numbers) // per_line) for numbers, _, per_line in parts]
    file.write("Banded matrix\n" + "".join(f"{count:14d}" for count in (sum(lines), *lines, 0)) + "\n")
    file.write("RSA".ljust(14) + "".join(f"{size:14d}" for size in (*X.shape, X.nnz, 0)) + "\n")
    file.write(f"({integers}I{width})".ljust(16) * 2 + f"({reals}E25.15)\n")
    for numbers, form, per_line in parts:
        write_lines(file, form, [numbers], per_line)


def abaqus_coordinate(file: TextIO, X: sp.csc_array) -> None:
    entries = X.tocoo()
    write_lines(file, "%d %d %22.15e", [entries.row + 1, entries.col + 1, entries.data])


def abaqus_nodes(file: TextIO, X: sp.csc_array) -> None:
    entries = X.tocoo()
    labels = [part + 1 for index in entries.coords for part in np.divmod(index, 3)]
    write_lines(file, "%d,%d, %d,%d, %22.15e", [*labels, entries.data])


def table(file: TextIO, X: sp.csc_array) -> None:
    np.savetxt(file, np.resize(X.data, (X.nnz // 100, 100)), "%.15e", ",")


FORMATS: dict[str, tuple[Callable[[TextIO, sp.csc_array], None], dict[str, Any]]] = {
    "Matrix Market": (matrix_market, {}),
    "Harwell-Boeing, ANSYS layout": (partial(harwell_boeing, width=14, integers=1, reals=1), {}),
    "Harwell-Boeing, 80 columns": (partial(harwell_boeing, width=10, integers=8, reals=3), {}),
    "Abaqus, coordinate": (abaqus_coordinate, {"format": "abaqus"}),
    "Abaqus, node numbers": (abaqus_nodes, {}),
    "CSV, 100 columns": (table, {}),
}


def seconds(job: Callable[[], Any]) -> tuple[float, float]:
    """The time on the clock, and that of all threads together."""
    start, work = time.perf_counter(), time.process_time()
    job()
    return time.perf_counter() - start, time.process_time() - work


def peak_bytes(job: Callable[[], Any]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(entries: int, folder: Path) -> None:
    X, reference, path = banded(entries), folder / "reference", folder / "matrix"
    with open(reference, "w") as file:
        matrix_market(file, X)
    for name, (write, options) in FORMATS.items():
        with open(path, "w") as file:
            write(file, X)
        jobs = partial(ck.read_matrix, path, **options), partial(scipy.io.mmread, reference)
        runs = 3 if entries > 10**6 else 7
        ours, peer = np.min([[seconds(job) for job in jobs] for _ in range(runs)], axis=0)
        figures = 1e9 * ours[0] / X.nnz, *(ours / peer), peak_bytes(jobs[0]) / X.nnz
        print("{:30}{:12,}{:10.0f}{:13.1f}{:11.1f}{:13.0f}".format(name, entries, *figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("entries", nargs="*", type=int, default=[10**5, 10**6, 10**7])
    sizes = parser.parse_args().entries
    print(f"{'format':30}{'entries':>12}  ns/entry  clock ratio  CPU ratio  bytes/entry")
    with tempfile.TemporaryDirectory() as folder:
        for entries in sizes:
            measure(entries, Path(folder))


if __name__ == "__main__":
    main()
