"""Three ways to reduce a steel cantilever, side by side. This draws the picture in the README."""

import matplotlib.pyplot as plt

import control_krylov as ck


def main(elements=250):
    beam = ck.models.beam(elements)
    table = ck.compare(
        beam, [4, 6, 8, 10, 12, 14, 16], {"krylovred": "h2", "match_moments": ck.match_moments}
    )
    print(table)
    figure = table.plot(
        12, title=f"A steel cantilever of {beam.nstates:,} states, from force [N] to deflection [m]"
    ).figure
    figure.savefig("comparison.png", dpi=110)
    plt.close(figure)
    return table


if __name__ == "__main__":
    main()
