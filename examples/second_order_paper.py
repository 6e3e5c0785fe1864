"""The results of A. Vandendorpe and P. Van Dooren, "Krylov Techniques for Model Reduction of Second-Order
Systems", beside balanced truncation.

The paper has theorems and no numerical experiment, so this script checks the theorems: k degrees of freedom
meet 2k interpolation conditions at any points, at the price of 2k states where a first-order model needs k.
It uses the SLICOT clamped beam (Y. Chahlaoui and P. Van Dooren, SLICOT Working Note 2002-2) if the variable
CONTROL_KRYLOV_BENCHMARKS names a folder that holds slicot/beam.mat, and a generated chain otherwise.
"""

import os
import warnings
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_krylov as ck


def load_plant():
    path = Path(os.environ.get("CONTROL_KRYLOV_BENCHMARKS", ""), "slicot", "beam.mat")
    if path.is_file():
        return "SLICOT beam", ck.load(path).to_statespace()
    print("slicot/beam.mat was not found: using a generated chain")
    return "Chain", ck.models.mass_spring_chain(40).to_statespace()


def moment_errors(plant, k=3):
    """Theorem 4.1 and section 4.2: the relative error of each moment, up to a few past the 2k-th."""
    errors = {}
    for point in (0, 1, 0.5 + 1j):
        rom = ck.match_second_order(plant, points={point: k}, side="both")
        errors[f"s = {point}"] = abs(
            ck.moments(rom, 2 * k + 3, point) / ck.moments(plant, 2 * k + 3, point) - 1
        )
    # Markov parameters vanish until the load has reached the output, so take the loaded point's velocity.
    driving = ct.ss(plant.A, plant.B, plant.B.T, 0)
    rom = ck.match_second_order(driving, k, np.inf, side="both")
    errors["s = ∞"] = abs(ck.markov_parameters(rom, 2 * k + 3) / ck.markov_parameters(driving, 2 * k + 3) - 1)
    return {label: values.ravel() for label, values in errors.items()}


def distinct_points(plant):
    """Algorithm 4.1: k points on each side give 2k conditions. Returns the largest relative error."""
    right, left = [0.0, 0.6j, 3j], [1.0, 0.2j, 1.5j]
    rom = ck.match_second_order(plant, points=right, output_points=left)
    points = np.array(right + left)
    return abs(rom(points) / plant(points) - 1).max()


def tangential():
    """Algorithm 4.2, on a chain with both ends as ports. Returns the largest relative error."""
    chain, ports = ck.models.mass_spring_chain(40), np.eye(40)[:, [9, 39]]
    plant = ck.SecondOrderSystem(chain.M, chain.D, chain.K, ports, ports.T)
    b, c = np.array([1, 2j]), np.array([3, -1])
    rom = ck.match_second_order(
        plant, points=[2j], output_points=[5j], input_directions=[b], output_directions=[c]
    )
    return max(abs(rom(2j) @ b / (plant(2j) @ b) - 1).max(), abs(c @ rom(5j) / (c @ plant(5j)) - 1).max())


def h2_errors(plant, orders):
    """For k degrees of freedom: the relative H2 error, or NaN for an unstable model."""
    methods = {
        "2k moments at 0, k states (form lost)": lambda k: ck.match_moments(plant, k, 0),
        "2k moments at 0, second order": lambda k: ck.match_second_order(plant, k, 0, side="both"),
        "chosen points, second order": lambda k: ck.match_second_order(plant, k),
        "balanced truncation, 2k states (form lost)": lambda k: ct.balred(plant, 2 * k),
    }
    norm = ct.norm(plant, 2)
    return {
        label: [
            ct.norm(plant - rom, 2) / norm if np.all(rom.poles().real < 0) else np.nan
            for rom in map(method, orders)
        ]
        for label, method in methods.items()
    }


def main(orders=(3, 5, 7, 10, 14)):
    name, plant = load_plant()
    # Interpolation from both sides does not keep stability. The table shows where it was lost.
    with warnings.catch_warnings(action="ignore", category=ck.UnstableResultWarning):
        moments, errors = moment_errors(plant), h2_errors(plant, orders)
        conditions = {"algorithm 4.1": distinct_points(plant), "algorithm 4.2": tangential()}
    conditions |= {f"6 moments at {label}": values[:6].max() for label, values in moments.items()}
    for label, error in conditions.items():
        print(f"{label:28} largest relative error {error:.0e}")
    print(f"\n{name + ', relative H2 error':44}" + "".join(f"{f'k = {k}':>10}" for k in orders))
    for label, row in errors.items():
        print(f"{label:44}" + "".join(f"{'unstable':>10}" if np.isnan(x) else f"{x:10.4f}" for x in row))
    plot(name, moments, orders, errors)
    return conditions, errors


def plot(name, moments, orders, errors):
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    for label, values in moments.items():
        left.semilogy(np.arange(1, len(values) + 1), np.maximum(values, 1e-16), "o-", label=label)
    left.axvline(6.5, color="0.6", linestyle=":")
    left.set(
        title="Three vectors a side match at least six moments", xlabel="Moment", ylabel="Relative error"
    )
    for label, row in errors.items():
        right.semilogy(orders, row, "o-", label=label)
    right.set(title=name, xlabel="k", xticks=orders, ylabel="Relative H2 error")
    for ax in left, right:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False, fontsize="small")
    figure.savefig("second_order_paper.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    main()
