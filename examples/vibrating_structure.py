"""Reduce a steel cantilever to a few masses, dampers and springs, and design a vibration damper on those."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg as la

import control_krylov as ck

BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2, "frameon": False}


def main(elements=2000, order=8):
    # A force at the tip, with a sensor for its deflection and one for its velocity.
    beam = ck.models.beam(elements, damping=0.005)
    tip, none = beam.C, np.zeros_like(beam.C)
    plant = ck.SecondOrderSystem(
        beam.M, beam.D, beam.K, beam.B, np.vstack([tip, none]), Cv=np.vstack([none, tip]),
        inputs="force", outputs=["deflection", "velocity"],
    )  # fmt: skip
    rom, info = ck.match_second_order(plant, order, band=(0, 2e4), full_output=True)
    squares, modes = la.eigh(rom.K, rom.M)
    print(
        f"{plant.ndof} degrees of freedom to {rom.ndof}, with a relative error of {info.error_estimate:.1e}"
    )
    print("natural frequencies in Hz:", np.round(np.sqrt(squares[:5]) / (2 * np.pi), 1))

    figure, axes = plt.subplots(1, 3, figsize=(13, 4.4), layout="constrained")
    plot_response(axes[0], plant[0, 0], rom[0, 0])
    plot_shapes(axes[1], info.V @ modes[:, :3], np.sqrt(squares[:3]))
    plot_damping(axes[2], plant, rom)
    figure.savefig("vibrating_structure.png", dpi=150)
    plt.close(figure)
    return plant, rom


def plot_response(ax, plant, rom):
    omega = np.geomspace(50, 5e4, 300)
    full, reduced = plant(1j * omega), rom(1j * omega)
    ax.axvspan(omega[0], 2e4, color="0.93")
    ax.loglog(omega, abs(full), color="0.6", linewidth=3, label="full")
    ax.loglog(omega, abs(reduced), label="reduced")
    ax.loglog(omega, abs(full - reduced), ":", label="error")
    ax.set(
        title="Tip compliance, with the band shaded",
        xlabel="Frequency [rad/s]",
        ylabel="Compliance [m/N]",
        ylim=(1e-15, None),
    )
    ax.legend(**BELOW)


def plot_shapes(ax, fields, frequencies):
    deflections = np.vstack([np.zeros(fields.shape[1]), fields[0::2]])
    for shape, frequency in zip(deflections.T, frequencies, strict=True):
        ax.plot(np.linspace(0, 1, len(shape)), shape / shape[-1], label=f"{frequency / (2 * np.pi):.0f} Hz")
    ax.set(title="Mode shapes, from info.V", xlabel="Position [m]", ylabel="Deflection / tip's")
    ax.legend(**BELOW)


def plot_damping(ax, plant, rom):
    """Velocity feedback, sized on the reduced model for a damping ratio of 0.2 in the first mode."""
    squares, modes = la.eigh(rom.K, rom.M)
    gain = 2 * 0.2 * np.sqrt(squares[0]) / (modes[:, 0] @ rom.B[:, 0]) ** 2
    damper = ct.ss([], [], [], [[0.0, gain]])
    times = np.linspace(0, 0.15, 600)
    for system, style, label in (
        (rom, {"color": "C0", "alpha": 0.4}, "reduced, open loop"),
        (plant.feedback(damper), {"color": "0.6", "linewidth": 3}, "full, closed loop"),
        (rom.feedback(damper), {"color": "C3"}, "reduced, closed loop"),
    ):
        ax.plot(1e3 * times, 1e6 * ck.step_response(system[0, 0], times).outputs, label=label, **style)
    ax.set(
        title=f"A step of 1 N, with a damper of {gain:.0f} N s/m",
        xlabel="Time [ms]",
        ylabel="Deflection [µm]",
    )
    ax.legend(**BELOW)


if __name__ == "__main__":
    main()
