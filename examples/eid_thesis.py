"""The examples of R. Eid, *Time Domain Model Reduction by Moment Matching*, beside balanced truncation.

It reads the SLICOT models ``slicot/CDplayer.mat`` and ``slicot/random.mat`` (Y. Chahlaoui and P. Van Dooren)
from the folder named by CONTROL_KRYLOV_BENCHMARKS. It prints the numbers of sections 6.7 and 7.8, and saves
the figures of sections 5.4 and 7.8 as ``eid_thesis.png`` in the current folder.
"""

import os
import warnings
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_krylov as ck

RULES = ("op", "icop", "oemp", "noemp")
# The thesis prints 798.0345 and 798.245 for the random model, with two digits swapped.
PUBLISHED = {
    "CD player": (292.8794, 291.8036, 728.553, None),
    "random": (789.0345, 789.0346, 789.113, 789.245),
}
STYLES = {
    "RK-OP": {"color": "C0"},
    "RK-ICOP": {"color": "C9", "linestyle": "--"},
    "RK-OEMP": {"color": "C1", "linestyle": "-."},
    "RK-NOEMP": {"color": "C4", "linestyle": ":"},
    "s₀ = 0": {"color": "C3"},
    "balred": {"color": "C2"},
}
BELOW = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.2),
    "ncols": 4,
    "frameon": False,
    "fontsize": "small",
}
FULL = {"color": "0.65", "linewidth": 3, "label": "full model"}


def equivalence():
    """Section 6.7: one model keeps three moments and three Laguerre coefficients, which differ."""
    r = np.sqrt(3)
    A = [[-1, 3, r, 0, 0], [0, -2, r, 0, 0], [0, 0, -2, 1, 0], [0, 0, 0, -10, 1], [0, 0, 0, 0, -6]]
    plant = ct.ss(A, np.eye(5)[:, 4:], [r, r, 1, 0, 0], 0)
    rom = ck.match_laguerre(plant, 3, 0.5, side="input")
    print("Section 6.7: order 3 at α = 0.5")
    print("  poles", np.sort(rom.poles().real).round(3), "published -5.921, -3.441, -0.67")
    print("  zeros", np.sort(rom.zeros().real).round(3), "published -4.415, 4.484")
    print(f"  i{'moment':>12}{'reduced':>12}{'Laguerre':>12}{'reduced':>12}")
    columns = [
        series(each, 6, 0.5).ravel()
        for series in (ck.moments, ck.laguerre_coefficients)
        for each in (plant, rom)
    ]
    for i, row in enumerate(zip(*columns, strict=True)):
        print(f"  {i}" + "".join(f"{value:12.6f}" for value in row))
    return rom


def reductions(name, plant, order):
    """Section 7.8: each rule's α, and the input-side model there. The table shows what the warnings say."""
    with warnings.catch_warnings(action="ignore", category=ck.ReductionWarning):
        results = {f"RK-{rule.upper()}": ck.optimal_alpha(plant, order, rule) for rule in RULES}
        points = {label: result.point for label, result in results.items()} | {"s₀ = 0": 0}
        models = {
            label: ck.match_moments(plant, order, point, side="input") for label, point in points.items()
        }
    models["balred"] = ct.balred(plant, order)
    published = dict(zip(results, PUBLISHED[name], strict=True))
    print(f"\nSection 7.8: {name}, from {plant.nstates} states to {order}; relative errors")
    print(f"  {'':9}{'α':>10}{'published':>11}{'steps':>7}{'H2':>11}{'H∞':>11}")
    for label, rom in models.items():
        result, cells = results.get(label), ["", "", ""]
        if result:
            cells = [f"{result.alpha:.4f}", published[label] or "none", len(result.history)]
        errors = "".join(f"{ck.relative_error(plant, rom, p):11.2e}" for p in (2, "inf"))
        notes = "  unstable" * (not is_stable(rom)) + "  not converged" * bool(
            result and not result.converged
        )
        print(f"  {label:9}{cells[0]:>10}{cells[1]:>11}{cells[2]:>7}{errors}{notes}")
    return results, models


def is_stable(rom):
    return bool(rom.poles().real.max() < 0)


def impulse(system, times):
    return ct.impulse_response(system, times).outputs


def draw_time_scales(axes, plant, times):
    """Figures 5.1 to 5.3: α sets the stretch of time over which the model is right."""
    full = impulse(plant, times)
    for ax, alpha in zip(axes, (1, 10, 200), strict=True):
        with warnings.catch_warnings(action="ignore", category=ck.UnstableResultWarning):
            rom = ck.match_laguerre(plant, 10, alpha, side="input")
        ax.plot(times, full, **FULL)
        ax.plot(times, impulse(rom, times), linewidth=1, label="order 10")
        ax.set(
            title=f"CD player, impulse response, α = {alpha}",
            xlabel="time [s]",
            ylabel="output",
            ylim=(1.3 * full.min(), 1.3 * full.max()),
        )
    axes[0].legend(**BELOW)


def draw_rules(axes, name, plant, results, models, times, frequencies):
    """Figures 7.1 to 7.4, or 7.6 to 7.8. The impulse responses coincide to the eye, so these are errors."""
    steps, errors, bode = axes
    for label, result in results.items():
        if label == "RK-OP":
            steps.axhline(result.alpha, label=label, **STYLES[label])
        else:
            steps.plot(
                np.arange(len(result.history)) + 1, result.history, marker="o", label=label, **STYLES[label]
            )
    steps.set(title=f"{name}, α after each step", xlabel="step", ylabel="α [rad/s]")
    steps.xaxis.get_major_locator().set_params(integer=True)
    steps.ticklabel_format(useOffset=False)
    steps.legend(**BELOW)

    full, windows = impulse(plant, times), 40
    errors.semilogy(times[:: len(times) // windows], abs(full).reshape(windows, -1).max(axis=1), **FULL)
    for label, rom in models.items():
        if is_stable(rom):
            envelope = abs(full - impulse(rom, times)).reshape(windows, -1).max(axis=1)
            errors.semilogy(times[:: len(times) // windows], envelope, label=label, **STYLES[label])
    errors.set(title=f"{name}, envelope of the impulse response's error", xlabel="time [s]", ylabel="output")
    errors.legend(**BELOW)

    bode.loglog(frequencies, abs(plant(1j * frequencies)), **FULL)
    for label in "RK-ICOP", "balred":
        bode.loglog(frequencies, abs(models[label](1j * frequencies)), label=label, **STYLES[label])
    bode.axvline(results["RK-ICOP"].alpha, color="k", linewidth=0.6, label="α")
    bode.set(title=f"{name}, gain", xlabel="frequency [rad/s]", ylabel="output / input")
    bode.legend(**BELOW)


def main():
    if not (folder := os.environ.get("CONTROL_KRYLOV_BENCHMARKS")):
        raise SystemExit("Set CONTROL_KRYLOV_BENCHMARKS to the folder that holds slicot/CDplayer.mat.")
    player, random = (
        ck.load(Path(folder, "slicot", name)).to_statespace() for name in ("CDplayer.mat", "random.mat")
    )
    cases = {
        "CD player": (player[0, 1], 8, np.linspace(0, 0.5, 2000), np.geomspace(10, 1e5, 800)),
        "random": (random, 12, np.linspace(0, 600, 8000), np.geomspace(10, 1e5, 800)),
    }
    found = {"equivalence": equivalence()}
    figure, axes = plt.subplots(3, 3, figsize=(15, 12), layout="constrained")
    draw_time_scales(axes[0], player[0, 1], cases["CD player"][2])
    for row, (name, (plant, order, times, frequencies)) in zip(axes[1:], cases.items(), strict=True):
        found[name], models = reductions(name, plant, order)
        draw_rules(
            row, name, plant, found[name], models, times, np.sort([*frequencies, found[name]["RK-OP"].alpha])
        )
    figure.savefig("eid_thesis.png", dpi=100)
    plt.close(figure)
    return found


if __name__ == "__main__":
    main()
