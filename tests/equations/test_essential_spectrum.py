"""The decision without sampling, against a dense sample of wave numbers and against closed forms."""

from itertools import product

import numpy as np
import pytest

from jaxevans.equations.dispersion import Dispersion
from jaxevans.equations.essential import end_growth, without_energy
from jaxevans.equations.laws import LocalLaws
from jaxevans.subspaces.pencil import mirror


def plane_waves(A0, A, B, dg):
    """The same state at both ends."""
    A0, A, B, dg = (np.stack([np.array(part, float)] * 2) for part in (A0, A, B, dg))
    return Dispersion(LocalLaws(*[None] * len(LocalLaws._fields))._replace(A0=A0, A=A, viscosity=B, dg=dg), (0.3, 3.0))


def fastest(waves, listed=np.zeros((1, 0))):  # noqa: B008
    return end_growth(waves, listed).waves.lam.real.max(initial=0)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("margin", [1e-7, -1e-7])
def test_a_random_symbol_grows_exactly_when_its_peak_is_positive(seed, margin):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    A, dg, mixing = rng.normal(size=(3, n, n))
    B = np.diag(10 ** rng.uniform(-2, 1, n))
    A0 = np.diag(np.arange(n) >= seed % 2) * 1.0  # every second one has an unknown without a time derivative
    dg[0, 0] -= 4 * (seed % 2)
    k = np.linspace(0, 60, 6001)
    for _ in range(3):
        rates = plane_waves(A0, [A], [[B]], dg).rates(np.array(0), k[:, None]).real.max(1)
        best = k[np.argmax(rates)]
        k = best + (k[1] - k[0]) * np.linspace(-1, 1, 201)
    shifted = dg - (rates.max() - margin) * A0
    rows = np.eye(n) + 0.2 * mixing
    found = fastest(plane_waves(rows @ A0, [rows @ A], [[rows @ B]], rows @ shifted))
    assert found == pytest.approx(max(margin, 0), abs=1e-9)


def test_an_energy_settles_every_wave_number_of_a_large_system():
    n = 60
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    A = rotation @ np.diag(np.linspace(-2, 2, n)) @ rotation.T
    assert end_growth(plane_waves(np.eye(n), [A], [[np.eye(n)]], np.zeros((n, n))), None).evidence == "by an energy"
    assert without_energy(plane_waves(np.eye(n), [A], [[np.eye(n)]], 1e-10 * np.eye(n)), [0]) == [0]


@pytest.mark.parametrize("growth", [0.3, -0.3])
def test_a_pressure_is_eliminated(growth):
    """Stokes flow in the plane, with a gain on the velocity along y. U = (p, u, v), and lam <= gain."""
    A = np.zeros((2, 3, 3))
    A[0, 0, 1] = A[0, 1, 0] = A[1, 0, 2] = A[1, 2, 0] = 1
    B = np.eye(2)[:, :, None, None] * np.diag([0, 1, 1])
    waves = plane_waves(np.diag([0, 1, 1]), A, B, np.diag([0, 0, growth]))
    k = np.linspace(0, 1, 100_001)
    exact = (growth * k**2 / (k**2 + 0.01) - k**2 - 0.01).max()
    assert fastest(waves, np.array([[0.1]])) == pytest.approx(max(exact, 0), abs=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_a_mirror_is_found_exactly_if_some_choice_of_signs_is_one(seed):
    rng = np.random.default_rng(seed)
    even, odd = rng.random((2, 5, 5)) < 0.12

    def is_mirror(is_reversed):
        differs = is_reversed[:, None] != is_reversed
        return not (even & differs).any() and not (odd & ~differs).any()

    found = mirror(even, odd)
    assert (found is not None) == any(is_mirror(np.array(own)) for own in product([False, True], repeat=5))
    assert found is None or is_mirror(found)
