"""Verdicts on typed equations, against the built-in models, closed forms and a second method."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

import by_python
import reference
from literature import CASES
from typed_models import MODELS, built_in, typed_twin

slow = pytest.mark.slow
parse = je.System.parse


def quick(names, chosen):
    return [name if name in chosen else pytest.param(name, marks=slow) for name in names]


def test_every_model_has_its_text():
    written_as_text = {"klausmeier", "kuramoto_sivashinsky", "roll_waves", "swift_hohenberg"}
    written_as_text |= {"fisher_kpp", "hydraulic_shock", "znd"}
    assert set(MODELS) | written_as_text == set(je.models.__all__)


@pytest.mark.parametrize("name", quick(MODELS, ["parallel_mhd", "lagrangian_gas", "korteweg", "schrodinger"]))
def test_a_typed_model_has_the_speed_the_verdict_and_the_eigenvalues_of_the_built_in(name):
    old, new = (je.check_stability(own, MODELS[name].xi) for own in (built_in(name), typed_twin(name)()))
    assert new.verdict == old.verdict != "inconclusive"
    assert_allclose(new.profile.shock.speed, old.profile.shock.speed, rtol=1e-8)
    assert_allclose(new.eigenvalues, old.eigenvalues, rtol=1e-8)


@pytest.mark.parametrize("name", ["ideal_gas", "parallel_mhd", "designer", "viscoelastic"])
def test_a_typed_conservation_law_is_the_system_that_one_writes_by_hand(name):
    old, new = built_in(name), typed_twin(name)()
    U = np.random.default_rng(0).uniform(0.5, 1, old.left.size)
    assert (new.system.hyperbolic, new.system.names, new.system.source) == (
        old.system.hyperbolic,
        old.system.names,
        None,
    )
    for law in ("conserved", "flux", "viscosity"):
        assert_allclose(*(getattr(own.system, law)(jax.numpy.array(U), own.params) for own in (new, old)), atol=1e-13)


def test_the_order_of_equations_terms_and_unknowns_does_not_matter():
    texts = [
        "v_t - u_x = 0; u_t + (v^-2)_x = (u_x/v)_x",
        "u_xx/v - u_x*v_x/v^2 - u_t = -2*v_x/v^3; u_x = v_t",
    ]
    shocks = [je.Shock.from_left(parse(text), {"v": 1, "u": 0}, speed=-2) for text in texts]
    assert [own.system.names for own in shocks] == [("v", "u"), ("u", "v")]
    assert_allclose(shocks[0].right, shocks[1].right[::-1])
    assert [je.check_stability(own).verdict for own in shocks] == ["stable"] * 2
    x = np.linspace(-3, 3, 7)
    assert_allclose(*(je.solve_profile(own, phase={"v": 0.8})(x, "u") for own in shocks), atol=1e-9)


@pytest.mark.parametrize("speed", [0, 0.6, 0.99])
def test_the_kink_of_the_wave_equation_is_stable(speed):
    kink = je.solve_profile(je.Wave(parse("u_tt = u_xx + 2u - 2u^3"), {"u": -1}, {"u": 1}, speed))
    assert_allclose(kink([0.1, 1.0]), np.tanh(np.array([[0.1], [1.0]]) / np.sqrt(1 - speed**2)), atol=1e-9)
    assert je.check_stability(kink) == "stable"


def klein_gordon(speed, mass=1.0):
    wave = je.Wave(parse("u_tt = u_xx - m^2*(u - u^3)"), {"u": 0}, {"u": 0}, speed, {"m": mass})
    return je.solve_profile(wave, {"u": "1.3*sech(m*x)"})


@pytest.mark.parametrize(("speed", "mass"), [(0, 1), (0.6, 1), (0.6, 1e3), (0.3, 1e-3)])
def test_the_pulse_of_the_wave_equation_grows_at_its_known_rate_in_any_units(speed, mass):
    report = je.check_stability(klein_gordon(speed, mass))
    assert_allclose(report.eigenvalues, [mass * np.sqrt(3 * (1 - speed**2))], rtol=1e-8)


def test_added_unknowns_never_show():
    pulse = klein_gordon(0.0)
    mode = je.eigenfunction(je.Evans(pulse), 1.732)
    x = np.array([0.0, 1.0])
    assert pulse.shock.system.names == mode.names == ("u",)
    assert pulse.shock.left.shape == (1,)
    assert_allclose(pulse(x), np.sqrt(2) / np.cosh(x)[:, None], rtol=1e-8)
    assert_allclose(mode(x, "u") / mode(0.0, "u"), np.cosh(x) ** -2, rtol=1e-6)
    assert_allclose(abs(mode(x)).max(), 1, rtol=1e-2)
    assert [len(ax.lines) for ax in (je.plot.profile(pulse), je.plot.eigenfunction(mode))] == [1, 1]
    with pytest.raises(je.InputError, match="unknown name 'u_x'"):
        pulse(x, "u_x")


def test_a_mixed_derivative_works_as_typed():
    system = parse("u_t + f(u)_x = u_xx + u_xxt; f(u) := u^2 / (u^2 + (1 - u)^2 / 2)")
    front = je.solve_profile(je.Wave(system, 0.4, 0), free="speed")
    assert_allclose(front.shock.speed, 20 / 17)
    assert je.check_stability(front) == "stable"


def test_the_line_soliton_of_kp():
    wave = je.Wave(parse("(u_t + u*u_x + u_xxx)_x = u_yy"), {"u": 0}, {"u": 0}, speed=1)
    soliton = je.solve_profile(wave, lambda x: {"u": 3 / np.cosh(x / 2) ** 2})
    assert_allclose(je.check_stability(soliton, xi=[0.3]).eigenvalues, [0.19199365], rtol=1e-7)


def test_the_left_state_of_the_thin_film_is_solved_for():
    wave = je.Wave(parse("h_t + (h^2 - h^3)_x = -(h^3*h_xxx)_x"), {"h": 0.57}, {"h": 0.1})
    film = je.solve_profile(wave, free="left.h").shock
    assert_allclose(film.left, [0.567949123718], rtol=1e-10)
    h = film.left[0]
    assert_allclose(film.speed, (h**2 - h**3 - 0.009) / (h - 0.1), rtol=1e-10)


@pytest.mark.parametrize("name", quick(CASES, ["Boussinesq", "Hodgkin-Huxley", "Lugiato-Lefever", "Euler-Poisson"]))
def test_a_named_equation_has_the_unstable_eigenvalues_that_two_grids_of_collocation_repeat(name):
    case = CASES[name]
    profile = case.profile()
    report = je.check_stability(profile, case.xi or None)
    points, length, width = case.grid
    coarse, defect = by_python.spectrum(case.text, profile, case.xi, points, length, width)
    growing = coarse[coarse.real > 2e-3]
    if len(growing) and not report.reasons:
        fine, _ = by_python.spectrum(case.text, profile, case.xi, points + 40, 1.2 * length, width)
        growing = growing[abs(growing[:, None] - fine).min(1) < 1e-3 * growing.real]
    assert defect < 1e-4
    assert report.verdict == case.verdict == ("unstable" if len(growing) else "stable")
    if not report.reasons:
        assert_allclose(
            np.sort(report.eigenvalues.imag + report.eigenvalues.real), np.sort(growing.imag + growing.real), rtol=1e-5
        )


def test_a_system_without_any_viscosity_may_be_written_by_hand():
    """Jin and Xin's relaxation of Burgers' equation. Its profile is known, and so is its stability."""
    system = je.System(
        conserved=lambda U, _: U,
        flux=lambda U, _: np.array([[[0, 1], [4, 0]]]) @ U,
        viscosity=lambda U, _: np.zeros((1, 1, 2, 2)),
        hyperbolic=2,
        source=lambda U, _: np.array([0, 1]) * (U[0] ** 2 / 2 - U[1]),
    )
    front = je.solve_profile(je.Wave(system, [1, 0.5], [-1, 0.5]))
    assert_allclose(front(3.0)[0], -np.tanh(3 / 8), rtol=1e-9)
    assert je.check_stability(front) == "stable"


def test_an_algebraic_constraint_is_an_equation_like_any_other():
    system = parse("u_t = u_xx + p*(u - a); p = u*(1 - u)", unknowns=["u", "p"])
    front = je.solve_profile(je.Wave(system, [1, 0], [0, 0], params={"a": 0.25}), free="speed")
    assert_allclose([front.shock.speed, front(0.0, "p")], [0.5 / np.sqrt(2), 0.25], rtol=1e-9)
    assert_allclose(je.refine_zero(je.Evans(front), 0.01).zero, 0, atol=1e-8)


def test_a_complex_unknown_goes_by_its_name():
    system = parse("i*ψ_t + ψ_xx + 2*(1 \u2212 |ψ|²)*ψ = 0", complex="ψ")
    wave = je.Wave(system, {"ψ": "-sqrt(1 - v^2) + i*v"}, {"psi": 0.8 + 0.6j}, "2*v", {"v": 0.6})
    dark = je.solve_profile(wave, {"psi": "0.8*tanh(x) + 0.6*i"}, phase={"psi.re": 0})
    assert_allclose(dark(1.0, "ψ"), 0.8 * np.tanh(0.8) + 0.6j, rtol=1e-8)
    assert je.check_stability(dark) == "stable"


BISTABLE = "u_t = u_xx + u - u^3 + h"


def tilted_front(h):
    return je.solve_profile(je.Wave(parse(BISTABLE), {"u": 1.0467}, {"u": -0.9456}, params={"h": h}), free="speed")


def speed_of_tilted_front(h):
    return -3 / np.sqrt(2) * np.sort(np.roots([-1, 0, 1, h]))[1]


def test_four_digits_are_polished_and_the_report_says_so():
    front = tilted_front(0.1)
    assert_allclose([*front.shock.right, *front.shock.left], np.sort(np.roots([-1, 0, 1, 0.1]))[::2], rtol=1e-13)
    assert_allclose(front.shock.speed, speed_of_tilted_front(0.1), rtol=1e-9)
    assert "polished to the nearby rest states: left.u from 1.0467 to 1.04668" in je.check_stability(front).covered
    assert "polished" not in je.check_stability(klein_gordon(0.0)).covered
    with pytest.raises(je.InputError, match="none lies within its fourth digit"):
        tilted_front(0.11)


def test_only_the_rounded_number_gives_way_to_the_jump_condition():
    shock = je.Shock(parse("u_t + u^2*u_x = u_xx"), 1.732, 0, speed=1)
    wave = je.Wave(parse("u_t + u^2*u_x + u_xxx = u_xx"), 1.732, 0, speed=1)
    for own in (shock, wave):
        assert_allclose([*own.left, *own.right, own.speed], [np.sqrt(3), 0, 1], atol=1e-11)


def test_a_polished_state_moves_with_the_parameters():
    expected = (speed_of_tilted_front(0.1 + 1e-6) - speed_of_tilted_front(0.1 - 1e-6)) / 2e-6
    assert_allclose(jax.grad(lambda h: tilted_front(h).shock.speed)(0.1), expected, rtol=1e-6)


@slow
def test_typed_equations_work_under_jit_and_vmap():
    D = je.Evans(tilted_front(0.1))

    def speed(h):
        return je.Evans(je.Wave(parse(BISTABLE), {"u": 1.0467}, {"u": -0.9456}, params={"h": h}), like=D).shock.speed

    found = jax.jit(jax.vmap(speed))(np.array([0.1, 0.1001, 0.2]))
    assert_allclose(found, [*map(speed_of_tilted_front, (0.1, 0.1001)), np.nan], rtol=1e-7)
    G = je.Evans(klein_gordon(0.6))

    def growth(mass):
        wave = je.Wave(G.shock.system, [0], [0], 0.6, {"m": mass})
        return je.refine_zero(je.Evans(wave, like=G), 1.4).zero.real

    assert_allclose(jax.jit(jax.value_and_grad(growth))(1.01), np.array([1.01, 1]) * 0.8 * np.sqrt(3), rtol=1e-6)


@slow
def test_where_guards_the_gradient_too():
    system = parse(MODELS["combustion"].text)

    def speed(beta):
        wave = je.Wave(system, {"y": 0, "u": "1/beta"}, {"y": 1, "u": 0}, params={"beta": beta})
        return je.solve_profile(wave, free="speed").shock.speed

    assert_allclose(jax.grad(speed)(1.0), (speed(1.0001) - speed(0.9999)) / 2e-4, rtol=1e-6)


def test_a_typed_shock_has_the_balanced_forms_and_a_lopatinski_determinant():
    old, new = built_in("parallel_mhd"), typed_twin("parallel_mhd")()
    assert_allclose(je.Lopatinski(new)(0.3 + 0.1j, 1.0), je.Lopatinski(old)(0.3 + 0.1j, 1.0), rtol=1e-10)
    assert_allclose(je.refine_zero(je.Evans(new), 0.002, 0.2).zero, reference.MHD_ZEROS[0][-1], rtol=1e-8)


def test_a_typed_profile_is_pickled_and_swept(tmp_path):
    pytest.importorskip("cloudpickle")
    pytest.importorskip("xarray")
    pulse = pickle.loads(pickle.dumps(klein_gordon(0.6)))
    assert pulse.shock.system == klein_gordon(0.0).shock.system
    assert_allclose(je.check_stability(pulse).eigenvalues, [0.8 * np.sqrt(3)], rtol=1e-8)
    for _ in range(2):
        found = je.sweep(klein_gordon, {"speed": [0.0, 0.6]}, tmp_path)
        assert list(found["verdict"].values) == ["unstable"] * 2


@pytest.mark.parametrize(
    "numbers",
    [(1.0002, 1, 1.0003), (300.5, 300, 300.1), (101, 100, 100.4), (1, "1/3", "2/3 + 0.0002"), (1000.2, 1000, 1000.4)],
)
def test_polishing_makes_no_other_shock_of_one_that_breaks_the_jump_condition(numbers):
    with pytest.raises(je.RankineHugoniotError, match="do not satisfy"):
        je.Shock(parse("u_t + u*u_x = u_xx"), *numbers)


@pytest.mark.parametrize("power", [2, 3])
def test_a_rounded_multiple_root_is_refused_and_an_exact_one_is_taken(power):
    system = parse(f"u_t = u_xx + (u - 1/3)^{power}*(4/3 - u)")
    for right in (0.3333, 0.3334, 0.33333):
        with pytest.raises(je.InputError, match=r"about u = 0\.333333, is a multiple root"):
            je.Wave(system, "4/3", right, speed=0.7)
    if power == 2:
        assert_allclose(je.solve_profile(je.Wave(system, "4/3", "1/3", 0.7), free="speed").shock.speed, 0.5**0.5)


def test_a_free_parameter_is_printed_and_cannot_stand_in_an_expression():
    system = parse("u_t = u_xx + u*(1 - u)*(u - a)")
    front = je.solve_profile(je.Wave(system, 1, 0, 0.2, {"a": 0.3}), free="a")
    assert f"solved for: a = {0.5 - 0.2 / np.sqrt(2):.6f}"[:-1] in str(je.check_stability(front))
    with pytest.raises(je.InputError, match="keep its first value"):
        je.solve_profile(je.Wave(system, 1, 0, "a", {"a": 0.3}), free="a")


def test_a_standing_wave_whose_order_drops_is_refused_as_such():
    with pytest.raises(je.HypothesisError, match="like u_xxt"):
        je.solve_profile(je.Wave(parse("u_t - u_xxt = u_xx + u - u^3"), -1, 1))
