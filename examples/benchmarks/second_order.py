"""Time and memory of `match_second_order` on a large plate, against the way through its linearisation.

    python examples/benchmarks/second_order.py [--dofs 100000] [--order 20]

Each reduction runs in a process of its own. The two routes give models with the same number of states.
"""

import argparse
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from measuring import in_own_process, peak_megabytes

import control_krylov as ck

FREQUENCIES = np.geomspace(200, 2e4, 6)  # rad/s


def plate(dofs):
    """A steel plate of 2 m × 1 m × 1 cm in plane stress, clamped along a short edge, with a dashpot.

    The input is a force across the plate at a free corner, and the output the motion of the other one.
    """
    rows = int(np.ceil(np.sqrt(dofs / 4)))
    young, poisson, density, thickness = 210e9, 0.3, 7850.0, 0.01
    (Mx, Kx, Gx), (My, Ky, Gy) = line(2 * rows, 1 / rows, clamped=True), line(rows, 1 / rows, clamped=False)
    shear = (1 - poisson) / 2
    along, across = sp.kron(Kx, My), sp.kron(Mx, Ky)
    coupling = poisson * sp.kron(Gx, Gy.T) + shear * sp.kron(Gx.T, Gy)
    K = sp.block_array([[along + shear * across, coupling], [coupling.T, across + shear * along]])
    K, M = (
        young * thickness / (1 - poisson**2) * K,
        density * thickness * sp.block_diag([sp.kron(Mx, My)] * 2),
    )
    n = K.shape[0]
    B, C, dashpot = (sp.eye_array(n, 1, k=-index) for index in (n - 1, n - 1 - rows, n - n // 4))
    return ck.SecondOrderSystem(M, 20 * M + 2e-6 * K + 1e4 * dashpot @ dashpot.T, K, B, C.T)


def line(elements, h, clamped):
    """The integrals of N N, N' N' and N' N for linear elements on a line."""
    value, slope = (
        sp.diags_array(x, offsets=[0, 1], shape=(elements, elements + 1))
        for x in ([0.5, 0.5], [-1 / h, 1 / h])
    )
    value, slope = value.tocsc()[:, clamped:], slope.tocsc()[:, clamped:]
    return h * value.T @ value + h**3 / 12 * slope.T @ slope, h * slope.T @ slope, h * slope.T @ value


def linearisation(system):
    eye = sp.eye_array(system.ndof)
    A, E = sp.block_array([[None, eye], [-system.K, -system.D]]), sp.block_diag([eye, system.M])
    return ck.DescriptorSystem(A, sp.vstack([0 * system.B, system.B]), sp.hstack([system.C, system.Cv]), E=E)


# For each job: match_second_order, and its counterpart on the linearisation.
JOBS = {
    "at DC": (
        lambda system, order: ck.match_second_order(system, order, 0),
        lambda system, order: ck.match_moments(system, 2 * order, 0, side="both"),
    ),
    "at three points": (
        lambda system, order: ck.match_second_order(system, order, [0, 5e3j, 15e3j]),
        lambda system, order: ck.match_moments(system, 2 * order, [0, 5e3j, 15e3j], side="both"),
    ),
    "automatic": (
        lambda system, order: ck.match_second_order(system, order, band=(0, FREQUENCIES[-1])),
        lambda system, order: ck.krylovred(system, 2 * order, band=(0, FREQUENCIES[-1])),
    ),
}


def measure(job, linearised, dofs, order):
    """Seconds, CPU seconds, the process's peak memory in MB, and the reduced model's response."""
    system = linearisation(plate(dofs)) if linearised else plate(dofs)
    wall, cpu = time.perf_counter(), time.process_time()
    # Two-sided matching on the linearisation is often unstable, which is not the subject here.
    with warnings.catch_warnings(action="ignore", category=ck.UnstableResultWarning):
        rom = JOBS[job][linearised](system, order)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return wall, cpu, peak_megabytes(), rom(1j * FREQUENCIES)


def main(dofs=100_000, order=20, jobs=tuple(JOBS), run=in_own_process):
    # A child starts out with its parent's peak memory, so the parent does its own work last.
    results = {
        job: [run(measure, job, linearised, dofs, order) for linearised in (False, True)] for job in jobs
    }
    system = plate(dofs)
    true = system(1j * FREQUENCIES)
    print(f"{system.ndof:,} degrees of freedom to {order}")
    print(f"{'':16} {'route':14} {'seconds':>8} {'CPU':>8} {'MB':>7} {'error':>8}")
    for job, pair in results.items():
        for route, (wall, cpu, memory, response) in zip(("second order", "linearisation"), pair, strict=True):
            error = abs(response - true).max() / abs(true).max()
            print(f"{job:16} {route:14} {wall:8.2f} {cpu:8.2f} {memory:7.0f} {error:8.1e}")
        wall, cpu, memory = np.divide(pair[1][:3], pair[0][:3])
        print(f"{'':16} {'ratio':14} {wall:8.1f} {cpu:8.1f} {memory:7.1f}")
    plot(results, f"{system.ndof:,} degrees of freedom to {order}")
    return results


def plot(results, title):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    places = np.arange(len(results))
    for ax, column, label in zip(axes, (0, 2), ("Time [s]", "Peak memory [MB]"), strict=True):
        for side, route in enumerate(("second order", "linearisation")):
            ax.bar(
                places + 0.4 * side - 0.2, [pair[side][column] for pair in results.values()], 0.4, label=route
            )
        ax.set(xticks=places, xticklabels=list(results), ylabel=label)
    axes[0].legend()
    figure.suptitle(title)
    figure.savefig("second_order_benchmark.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dofs", type=int, default=100_000)
    parser.add_argument("--order", type=int, default=20)
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=list(JOBS))
    main(**vars(parser.parse_args()))
