"""Fronts and pulses, from their equations alone.

The figures were computed by Fourier collocation or 11-point differences of the PDE. The Gray-Scott, combustion and
Korteweg problems are examples of STABLAB, and the Swift-Hohenberg pulses are those of arXiv 2403.04003.
"""

import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxevans as je
from jaxevans.cli import main

from collocation import spectrum, unstable_eigenvalues

X = np.linspace(-30, 30, 121)


def reaction_diffusion(source, diffusivities=(1.0,), dim=1):
    def viscosity(U, p):
        return jnp.eye(dim)[:, :, None, None] * jnp.diag(jnp.array(diffusivities))

    def flux(U, p):
        return jnp.zeros((dim, len(U)))

    return je.System(lambda U, p: U, flux, viscosity, diffusivities.count(0), source=source)


BISTABLE = reaction_diffusion(lambda U, a: U * (1 - U) * (U - a))
FOCUSING = reaction_diffusion(lambda U, _: U**3 - U)


def pulse(guess, system=FOCUSING, **options):
    return je.solve_profile(je.Wave(system, [0.0], [0.0]), guess, **options)


def unstable(profile):
    report = je.check_stability(profile)
    assert not report.reasons
    return report.eigenvalues


@pytest.mark.parametrize("a", [0.05, 0.25, 0.5, 0.8])
def test_the_nagumo_front_has_its_closed_form_and_is_stable(a):
    profile = je.models.nagumo(a)
    assert_allclose(profile.shock.speed, (1 - 2 * a) / np.sqrt(2), atol=1e-10)
    assert_allclose(profile(X)[:, 0], 1 / (1 + np.exp(X / np.sqrt(2))), atol=1e-10)
    report = je.check_stability(profile)
    assert (report.verdict, "symmetry" in report.covered) == ("stable", True)


@pytest.mark.parametrize("dim", [2, 3])
def test_ripples_on_a_scalar_front_decay_like_xi_squared(dim):
    profile = je.models.nagumo(dim=dim)
    assert_allclose(je.refine_zero(je.Evans(profile), -0.05, 0.3 if dim == 2 else [0.18, 0.24]).zero, -0.09, rtol=1e-8)
    assert je.check_stability(profile) == "stable"


@pytest.mark.parametrize("seed", range(4))
def test_a_wave_does_not_depend_on_units_or_on_the_frame(seed):
    rng = np.random.default_rng(seed)
    time, length, *sizes = 10 ** rng.uniform(-4, 4, 4)
    sizes, wind = np.array(sizes), rng.normal()
    old = je.models.autocatalysis(dim=2).shock.system
    p = {"diffusivities": [5.0, 1.0], "dim": 2}
    system = je.System(
        lambda U, _: U,
        lambda U, _: length / time * jnp.outer(jnp.array([wind, 3.0]), U),
        lambda U, _: length**2 / time * old.viscosity(U, p),
        source=lambda U, _: sizes * old.source(U / sizes, p) / time,
    )
    profile = je.solve_profile(je.Wave(system, [0, sizes[1]], [sizes[0], 0]), free="speed")
    assert_allclose(profile.shock.speed * time / length - wind, 0.46187497, rtol=1e-7)
    report = je.check_stability(profile, xi=[0.05 / length])
    assert_allclose(report.eigenvalues * time, [0.00293763 - 0.15j], atol=1e-8)


def test_the_speed_and_the_profile_have_the_derivatives_of_the_closed_form():
    def speed_and_value(a, diffusivity):
        system = reaction_diffusion(BISTABLE.source, (diffusivity,))
        profile = je.solve_profile(je.Wave(system, [1], [0], params=a), free="speed")
        return jnp.array([profile.shock.speed, profile(1.0)[0]])

    def exact(a, diffusivity):
        return jnp.array([(1 - 2 * a) * jnp.sqrt(diffusivity / 2), 1 / (1 + jnp.exp((2 * diffusivity) ** -0.5))])

    assert_allclose(jax.jacrev(speed_and_value, (0, 1))(0.3, 2.0), jax.jacrev(exact, (0, 1))(0.3, 2.0), atol=1e-8)


def test_a_parameter_may_be_free_in_place_of_the_speed():
    system = reaction_diffusion(lambda U, p: BISTABLE.source(U, p["a"]))
    profile = je.solve_profile(je.Wave(system, [1], [0], 0.2, {"a": 0.25}), free="a")
    assert_allclose(profile.shock.params["a"], (1 - 0.2 * np.sqrt(2)) / 2, rtol=1e-9)


@pytest.mark.parametrize("height", [0.3, 1.0, 4.0])
@pytest.mark.parametrize("width", [0.3, 3.0])
def test_a_rough_guess_leads_to_the_pulse(height, width):
    profile = pulse(lambda x: height * np.exp(-(((x - 2) / width) ** 2)))
    assert_allclose(profile(X)[:, 0], np.sqrt(2) / np.cosh(X), atol=1e-9)


def test_the_tools_for_zeros_work_on_a_pulse():
    pytest.importorskip("cloudpickle")
    profile = pickle.loads(pickle.dumps(pulse((X, 1 / np.cosh(X)))))
    D = je.Evans(profile)
    assert_allclose(je.find_zeros(D, je.Rectangle(-0.5 - 1j, 5 + 1j)).zeros, [3, 0], atol=1e-8)
    assert je.count_zeros(D, je.Semicircle(5)) == 1
    assert_allclose(je.eigenfunction(D, 3.0)(X)[:, 0], np.cosh(X) ** -2, atol=1e-6)
    assert_allclose(abs(je.eigenfunction(D, 0.0)(X)[:, 0]), 2 * abs(np.tanh(X)) / np.cosh(X), atol=2e-3)
    assert_allclose(je.Evans(profile, method="tabulated")(1j + X[61:]), D(1j + X[61:]), rtol=1e-7, atol=1e-9)
    assert D.matrix(0.0, 1.0).shape == (2, 2)
    assert len(je.plot.summary(je.check_stability(profile))) == 3


@pytest.mark.slow
def test_a_wave_gives_the_same_values_under_jit_and_by_diffrax():
    profile, lam = je.models.autocatalysis(), np.array([0.1, 0.3j, 1 + 1j])
    D = je.Evans(profile)
    assert_allclose(jax.jit(D)(lam, 0.1), D(lam, 0.1), rtol=1e-7)
    assert_allclose(je.Evans(profile, method="adaptive")(lam, 0.1), D(lam, 0.1), rtol=1e-7)


def test_the_fast_nerve_pulse_is_stable_and_the_slow_one_is_not():
    fast, slow = (je.models.fitzhugh_nagumo(branch=branch) for branch in ("fast", "slow"))
    assert_allclose([fast.shock.speed, slow.shock.speed], [0.51851992, 0.28151786], rtol=1e-6)
    assert je.check_stability(fast) == "stable"
    assert_allclose(unstable(slow), [0.18199684], rtol=1e-6)


def test_a_slow_nerve_pulse_with_a_second_hump_has_nearly_the_same_speed():
    """The collocated figures of the last test agree with this one to all their digits."""
    slow = je.models.fitzhugh_nagumo(branch="slow")
    x = np.linspace(-200, 40, 1500)
    profile = je.solve_profile(slow.shock, (x, slow(x) + 2 * slow((x + 28) / 1.1)), free="speed")
    assert profile(x)[:, 1].max() > 0.7
    assert_allclose([profile.shock.speed, *unstable(profile)], [0.28151786, 0.18199684], atol=5e-9, rtol=0)


def test_a_shot_finds_the_same_speed_for_the_slow_nerve_pulse():
    """It leaves along the one mode that decays on the right, and must come back without any of that mode."""

    def miss(c):
        def slope(x, V):
            u, du, w = V
            return [du, -c * du - u * (u - 0.1) * (1 - u) + w, -0.005 * (u - w) / c]

        rates, vectors = np.linalg.eig([[0, 1, 0], [0.1, -c, 1], [-0.005 / c, 0, 0.005 / c]])
        start = vectors[:, np.argmin(rates.real)].real

        def escapes(x, V):
            return abs(V[0]) - 0.5

        escapes.terminal = True
        orbit = solve_ivp(slope, (0, -900), 1e-9 * start / start[0], "DOP853", rtol=1e-12, atol=1e-20, events=escapes)
        return np.sign(orbit.y[0, -1])

    speed = je.models.fitzhugh_nagumo(branch="slow").shock.speed
    assert miss(speed - 1e-9) == -miss(speed + 1e-9)


def test_the_gray_scott_pulse():
    assert_allclose(unstable(je.models.gray_scott()), [8.62672353], rtol=1e-8)


def test_the_combustion_front_starts_to_pulsate():
    mild, fierce = je.models.combustion(1.0), je.models.combustion(7.0)
    assert_allclose([mild.shock.speed, fierce.shock.speed], [0.57072747, 0.029621105], rtol=2e-8)
    report = je.check_stability(mild)
    assert (report.verdict, "along the imaginary axis" in report.covered) == ("stable", True)
    zeros = unstable(fierce)
    assert_allclose(zeros, 0.0001585497 + 0.0010787614j * np.array([1, -1]), rtol=1e-7)
    hopf = je.critical_parameter(lambda beta: je.Evans(je.models.combustion(beta)), 7.0, zeros[0])
    assert_allclose(hopf.parameter, 6.563065, rtol=3e-7)


@pytest.mark.slow
def test_collocation_puts_the_hopf_point_there_too_and_not_at_6_572():
    """It is extrapolated from the unstable side, since on the axis the eigenvalue lies in the essential spectrum."""
    betas = np.array([6.6, 6.65, 6.7, 6.75])
    profiles = map(je.models.combustion, betas)
    growth = [spectrum(own.shock, own, points=500, length=2000.0, width=20.0).real.max() for own in profiles]
    assert_allclose(brentq(np.polynomial.Polynomial.fit(betas, growth, 3), 6.5, 6.6), 6.563065, atol=1e-4)


def test_the_autocatalytic_front_has_a_band_of_unstable_ripples():
    profile = je.models.autocatalysis()
    assert_allclose(profile.shock.speed, 0.46187497, rtol=2e-8)
    assert_allclose(je.find_zeros(je.Evans(profile), je.Semicircle(1), 0.05).zeros, [0.00293763], rtol=2e-6)
    assert_allclose(je.check_stability(profile).bands, [(0, 0.13904267)], rtol=1e-7)
    assert je.check_stability(je.models.autocatalysis(1.5)) == "stable"


@pytest.mark.slow
def test_the_ringing_kdv_burgers_front():
    zeros = je.find_zeros(je.Evans(je.models.kdv_burgers(6, 0.03)), je.Semicircle(5)).zeros
    assert_allclose(zeros[::2], [0.54144628 + 1.16225533j, 0.1640319 + 2.0395406j], rtol=1e-7)
    assert_allclose(zeros[1::2], zeros[::2].conj())


def test_the_kdv_soliton_loses_its_unstable_eigenvalue_at_p_4():
    assert_allclose(unstable(je.models.kdv_burgers(5)), [0.63450764], rtol=1e-8)
    assert je.check_stability(je.models.kdv_burgers(3.9)) == "stable"
    p = np.array([5, 4.5, 4.1, 4.05, 4.02])
    track = je.track_zero(lambda p: je.Evans(je.models.kdv_burgers(p)), p, 0.63)
    assert_allclose(np.polyval(np.polyfit(track.zeros.real[2:], p[2:], 2), 0), 4, atol=1e-4)


@pytest.mark.parametrize(
    ("sign", "middle", "zeros"), [(1, 0.29897258, [0.12089809]), (-1, -0.19019104, [0.11789329, 0.00583212])]
)
def test_swift_hohenberg_pulses(sign, middle, zeros):
    system = je.System(
        lambda U, _: jnp.array([0, U[0]]),
        lambda U, _: jnp.zeros((1, 2)),
        lambda U, _: jnp.diag(jnp.array([1.0, -1.0]))[None, None],
        source=lambda U, _: jnp.array([-U[1], -2 * U[1] - 1.05 * U[0] + 1.6 * U[0] ** 2 - U[0] ** 3]),
    )
    profile = je.solve_profile(
        je.Wave(system, [0, 0], [0, 0]), lambda x: np.outer(0.24 * sign * np.cos(x) / np.cosh(0.11 * x), [1, -1])
    )
    assert_allclose(profile(0.0)[0], middle, atol=1e-8)
    assert_allclose(unstable(profile), zeros, atol=1e-8)


def test_kortewegs_gas_has_no_unstable_eigenvalue():
    assert je.count_zeros(je.Evans(je.models.korteweg()), je.Semicircle(10)) == 0


def test_the_schrodinger_soliton_has_a_phase_and_is_unstable_beyond_the_quintic():
    cubic = je.models.schrodinger()
    rotated = je.solve_profile(cubic.shock, lambda x: np.outer(1 / np.cosh(x), [0.6, 0.8]))
    assert_allclose(np.linalg.norm(rotated(X), axis=1), np.sqrt(2) / np.cosh(X), atol=1e-9)
    assert je.count_zeros(je.Evans(rotated), je.Circle(0, 0.3)) == 4
    assert je.count_zeros(je.Evans(cubic), je.Semicircle(3)) == 0
    assert [je.check_stability(je.models.schrodinger(sigma)).verdict for sigma in (1, 1.9, 2.1)] == [
        "stable",
        "stable",
        "unstable",
    ]
    assert_allclose(jax.grad(lambda sigma: je.models.schrodinger(sigma)(0.0)[0])(1.0), 2**0.5 * (0.25 - np.log(2) / 2))
    seventh = je.models.schrodinger(3)
    assert_allclose(unstable(seventh), spectrum(seventh.shock, seventh, 0, 200, 20.0, 1.0).real.max(), rtol=1e-6)


def test_the_detonation_agrees_with_collocation_of_the_pde():
    profile = je.models.majda_detonation(q=0.45, k=2.0)
    assert je.check_stability(profile) == "stable"
    assert not len(unstable_eigenvalues(profile.shock, profile))
    # U' solves the collocated problem with lam = 0 only if the profile solves the PDE.
    assert abs(spectrum(profile.shock, profile, points=200)).min() < 1e-6

    # With little diffusion along the front just there, ripples have an eigenvalue right of the essential spectrum.
    old = profile.shock.system

    def viscosity(U, p):
        along = (0.1 + 3 * (U[0] - 0.65) ** 2) * jnp.eye(2)
        return jnp.zeros((2, 2, 2, 2)).at[0, 0].set(old.viscosity(U, p)[0, 0]).at[1, 1].set(along)

    system = je.System(old.conserved, lambda U, p: jnp.vstack([old.flux(U, p), 0 * U]), viscosity, source=old.source)
    planar = je.solve_profile(je.Wave(system, profile.shock.left, profile.shock.right, 1.0, profile.shock.params))
    collocated = spectrum(planar.shock, planar, 0.1, points=240, length=400.0)
    leading = collocated[np.argmax(collocated.real)]
    assert_allclose(je.refine_zero(je.Evans(planar), 0.0, 0.1).zero, leading, rtol=1e-5)


def test_a_shock_that_is_given_as_a_wave_has_the_same_eigenvalues(designer):
    shock = designer.shock
    wave = je.Wave(shock.system, shock.left, shock.right, shock.speed, shock.params)
    assert_allclose(unstable(wave), je.check_stability(shock).eigenvalues, rtol=1e-7)


def test_waves_work_on_the_command_line_and_in_sweeps(capsys, tmp_path):
    pytest.importorskip("xarray")
    assert main(["check", "gray_scott", "g=1/9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["settings"]["kind"] == "pulse"
    for _ in range(2):
        assert main(["sweep", "kdv_burgers", "p=[3,5]", "--out", str(tmp_path)]) == 0
    assert je.load_sweep(tmp_path)["verdict"].values.tolist() == ["stable", "unstable"]


def test_an_unstable_end_state_is_the_verdict():
    fisher = je.Wave(reaction_diffusion(lambda U, _: U * (1 - U)), [1], [0], 2.5)
    report = je.check_stability(fisher)
    assert (report.verdict, "end state is itself unstable" in report.reasons[0]) == ("unstable", True)
    with pytest.raises(je.InputError, match="whole range of speed"):
        je.solve_profile(fisher, free="speed")


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: je.Wave(BISTABLE, [0.9], [0], params=0.25), "source does not vanish at the left"),
        (lambda: je.Shock(BISTABLE, [1], [0], params=0.25), "Use je.Wave"),
        (lambda: je.Wave(reaction_diffusion(lambda U, _: U[1:2] + U[1]), [1], [0]), "counts from 0"),
        (lambda: je.Wave(reaction_diffusion(BISTABLE.source, (-1.0,)), [1], [0], params=0.25), "ill-posed"),
        (lambda: je.check_stability(je.Wave(BISTABLE, [1], [0], params=0.25)), 'free="speed"'),
        (lambda: je.solve_profile(je.Wave(BISTABLE, [1], [0], 0.35355, 0.25)), 'free="speed"'),
        (lambda: pulse(None), "needs a guess"),
        (lambda: pulse(lambda x: 0 * x), "constant state"),
        (lambda: pulse(lambda x: 1 / np.cosh(x), reaction_diffusion(lambda U, _: -(U**3) - U)), "constant state"),
        (lambda: pulse(np.cos), "use PeriodicWave"),
        (lambda: pulse(lambda x: 1 / np.cosh(x), reaction_diffusion(lambda U, _: U - U**3)), "use PeriodicWave"),
        (lambda: je.Lopatinski(je.models.nagumo()), "only a Shock"),
        (
            lambda: je.solve_profile(
                je.Wave((w := je.models.combustion().shock).system, [0, 2], [1, 0], 0.5, w.params)
            ),
            "Rankine",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, cause):
    with pytest.raises(je.JaxEvansError, match=cause):
        build()
