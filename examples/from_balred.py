"""Change one word, balred to krylovred, and keep the rest of the script."""

import time

import control as ct
import numpy as np

import control_krylov as ck


def main(nodes=30, order=6):
    plant = ck.models.heat(nodes, 2).to_statespace()
    print(f"A dense StateSpace of {plant.nstates} states, reduced to {order}:")
    models = {}
    for label, reduce in (("balred", ct.balred), ("krylovred", ck.krylovred)):
        start = time.perf_counter()
        rom = models[label] = reduce(plant, order)
        seconds = time.perf_counter() - start
        # Both results are ordinary state-space models.
        gain, _, _ = ct.lqr(rom, 1e8 * (rom.C.T @ rom.C), 1)
        slowest = np.linalg.eigvals(rom.A - rom.B @ gain).real.max()
        print(f"  {label:9}  {seconds:6.2f} s, and LQR moves its slowest pole to {slowest:.3f}")
    table = ck.compare(plant, models=models)
    print(table)
    return table


if __name__ == "__main__":
    main()
