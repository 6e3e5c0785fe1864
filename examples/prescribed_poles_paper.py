"""Table 1 and figure 1 of Salimbahrami and Lohmann, beside balanced truncation.

The paper is *Stable Reduced Order Modelling of Large Scale Systems Using Prescribed Poles*, IFAC 2005. Its
example is the clamped beam of Chahlaoui and Van Dooren's benchmark collection, which this script reads from
``slicot/beam.mat`` in the folder named by CONTROL_KRYLOV_BENCHMARKS. It prints the table, and saves the
figure as ``prescribed_poles_paper.png`` in the current folder.
"""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_krylov as ck

TWO_SIDED, ONE_SIDED, PADE, BALANCED = "Prescribed, two-sided", "Prescribed, one-sided", "Padé", "Balanced"


class Case(NamedTuple):
    """A row of the table, with the paper's relative H2 and H∞ errors in thousandths where it has them."""

    method: str
    order: int
    point: float | None = None
    steps: int | None = None
    published: tuple[float, float] | None = None


CASES = [
    Case(TWO_SIDED, 14, 2, 14, (10.5, 6.7)),
    Case(TWO_SIDED, 14, 2, 16, (29.0, 0.9099)),
    Case(TWO_SIDED, 14, 2, 19, (5.1442, 6.854)),
    Case(TWO_SIDED, 14, 2, 21, (3.7538, 0.3149)),
    Case(TWO_SIDED, 14, 2, 23, (3.7508, 0.3149)),
    Case(TWO_SIDED, 14, 2),
    Case(ONE_SIDED, 12, 2, 14, (87.0, 103.1)),
    Case(ONE_SIDED, 16, 2, 16, (11.0, 0.0744)),
    Case(ONE_SIDED, 14, 2, 19, (66.8, 25.0)),
    Case(ONE_SIDED, 14, 2, 20, (42.5, 2.9)),
    Case(ONE_SIDED, 14, 2, 23, (5.0150, 0.4472)),
    Case(ONE_SIDED, 14, 2),
    Case(PADE, 14, 0, published=(47.4, 3.3398)),
    Case(PADE, 16, 0, published=(32.9, 2.3398)),
    Case(PADE, 14, 2, published=(10.5, 6.7)),
    Case(PADE, 16, 2, published=(np.inf, np.inf)),
    Case(BALANCED, 14),
]
PLOTTED = {
    "prescribed, two-sided, 23 steps": CASES[4],
    "prescribed, one-sided, 23 steps": CASES[10],
    "Padé": CASES[14],
    "balanced truncation": CASES[16],
}


def reduce(beam: ct.StateSpace, case: Case) -> ct.StateSpace:
    if case.method == BALANCED:
        return ct.balred(beam, case.order)
    if case.method == PADE:
        with warnings.catch_warnings(action="ignore", category=ck.UnstableResultWarning):
            return ck.match_moments(beam, case.order, case.point, algorithm="lanczos")
    side = "both" if case.method == TWO_SIDED else "input"
    return ck.prescribe_poles(beam, case.order, case.point, steps=case.steps, side=side)


def errors(beam: ct.StateSpace, rom: ct.StateSpace) -> tuple[float, float]:
    """The relative H2 and H∞ errors in thousandths; infinite for an unstable model."""
    if rom.poles().real.max() >= 0:
        return np.inf, np.inf
    return 1e3 * ck.relative_error(beam, rom), 1e3 * ck.relative_error(beam, rom, "inf")


def print_table(results: dict[Case, tuple[float, float]]) -> None:
    def cell(value: float | None) -> str:
        return f"{'' if value is None else 'unstable' if np.isinf(value) else format(value, '.5g'):>10}"

    print("Relative errors on the clamped beam, in thousandths")
    print(
        f"{'method':<22}"
        + "".join(f"{h:>10}" for h in ("order", "point", "steps", "H2", "paper", "Hinf", "paper"))
    )
    for case, (h2, peak) in results.items():
        published = case.published or (None, None)
        steps = (
            f"{'automatic':>10}"
            if case.steps is None and case.method in (TWO_SIDED, ONE_SIDED)
            else cell(case.steps)
        )
        measured = "".join(map(cell, (h2, published[0], peak, published[1])))
        print(f"{case.method:<22}{cell(case.order)}{cell(case.point)}{steps}{measured}")


def plot(beam: ct.StateSpace, models: dict[Case, ct.StateSpace], path: str) -> None:
    omega = np.geomspace(1e-2, 1e3, 1200)
    exact = beam(1j * omega)
    figure, (gain, phase, error) = plt.subplots(3, sharex=True, figsize=(8, 9), layout="constrained")
    gain.loglog(omega, abs(exact), color="0.75", linewidth=4, label=f"beam, {beam.nstates} states")
    phase.semilogx(omega, np.angle(exact, deg=True), color="0.75", linewidth=4)
    for label, case in PLOTTED.items():
        response = models[case](1j * omega)
        gain.loglog(omega, abs(response), linewidth=1, label=label)
        phase.semilogx(omega, np.angle(exact, deg=True) + np.angle(response / exact, deg=True), linewidth=1)
        error.loglog(omega, abs(response - exact), linewidth=1)
    gain.set(ylabel="Magnitude", title="The clamped beam at order 14, with moments about s = 2")
    phase.set(ylabel="Phase [deg]")
    error.set(ylabel="Magnitude of the error", xlabel="Frequency [rad/s]")
    gain.legend()
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=120)
    plt.close(figure)


def main() -> dict[Case, tuple[float, float]]:
    """Print the table, save the figure, and return each row's errors."""
    if not (folder := os.environ.get("CONTROL_KRYLOV_BENCHMARKS")):
        raise SystemExit("Set CONTROL_KRYLOV_BENCHMARKS to the folder that holds slicot/beam.mat.")
    beam = ck.load(Path(folder, "slicot", "beam.mat")).to_statespace()
    models = {case: reduce(beam, case) for case in CASES}
    results = {case: errors(beam, rom) for case, rom in models.items()}
    print_table(results)
    plot(beam, models, "prescribed_poles_paper.png")
    return results


if __name__ == "__main__":
    main()
