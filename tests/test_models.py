"""The generated models, against the physics that they discretise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_krylov as ck


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
@pytest.mark.parametrize(("nodes", "dim"), [(50, 1), (15, 2), ((7, 8, 9), 3)])
def test_heat_decays_at_the_rate_of_the_continuum(nodes, dim, mass):
    assert_allclose(ck.models.heat(nodes, dim, mass=mass).poles().real.max(), -dim * np.pi**2, rtol=0.02)


def test_heat_has_the_gain_of_the_continuum():
    # The Green's function of the interval is x (1 − y) for x < y.
    assert_allclose(ck.models.heat(2000).dcgain(), 0.3 * 0.25 * 0.35, rtol=1e-5)


def test_chain_rings_like_a_rod():
    poles = ck.models.mass_spring_chain(200, damping=0.03).poles()
    first = poles[np.argmin(abs(poles))]
    assert_allclose([abs(first), -first.real / abs(first)], [np.pi / 2, 0.03], rtol=0.01)


@pytest.mark.parametrize("elements", [40, 50_000])
def test_beam_bends_like_a_cantilever(elements):
    assert_allclose(ck.models.beam(elements).dcgain(), 1 / (3 * 210e9 * 0.05**4 / 12), rtol=0.01)


def test_line_follows_the_telegraph_equations():
    s = 3e8j
    series, shunt = 500 + s * 250e-9, s * 100e-12
    gamma = np.sqrt(series * shunt)
    Y = np.array([[np.cosh(gamma), -1], [-1, np.cosh(gamma)]]) * gamma / series / np.sinh(gamma)
    assert_allclose(ck.models.rlc_line(2000)(s), np.linalg.inv(Y + np.eye(2) / 50), rtol=1e-4)


@pytest.mark.parametrize(
    "build", [ck.models.heat, ck.models.beam, ck.models.mass_spring_chain, ck.models.rlc_line]
)
def test_sizes(build):
    assert build(1).poles().real.max() < 0
    with pytest.raises(ValueError, match="positive integer"):
        build(0)
