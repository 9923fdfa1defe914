"""Slips in the user's own functions are named with their place, and a shock keeps the numbers it was built with."""

import copy
import math
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.support.workers import each


def plain_flux(U, p):
    return jnp.array([[U[0] ** 2 / 2, 2 * U[1]]])


def pair(flux=plain_flux, viscosity=lambda U, p: jnp.eye(2)[None, None], params=None, **options):
    return je.Shock(je.System(lambda U, p: U, flux, viscosity, **options), [1, 0], [-1, 0], params=params)


def burgers(viscosity, params=None, flux=lambda U, p: (U**2 / 2)[None]):
    system = je.System(lambda U, p: U, flux, lambda U, p: viscosity(U, p) * jnp.ones((1, 1, 1, 1)))
    return je.Shock(system, [1.0], [-1.0], params=params)


def value(shock):
    return complex(je.Evans(shock)(1.0))


@jax.jit
def jitted_helper(U):
    return U[2]


def in_a_matlab_loop(U, p):
    return plain_flux(U, p) + jax.lax.fori_loop(1, 3, lambda i, total: total + 0 * U[i], 0.0)


def in_place(U, p):
    flux = jnp.zeros((1, 2))
    flux[0, 0] = U[0]
    return flux


SLIPS = [
    (lambda U, p: jnp.array([[U[1] ** 2 / 2, 2 * U[2]]]), "index 2 is past the end.*counts from 0"),
    (lambda U, p: plain_flux(U, p) + U[-3], "index -3"),
    (lambda U, p: plain_flux(U, p).at[1, 0].set(0.0), "index 1"),
    (lambda U, p: plain_flux(U, p).at[0, 2].add(U[0]), "index 2"),
    (lambda U, p: U[jnp.array([1, 2])][None], "index 2"),
    (lambda U, p: U[np.arange(1, 3)][None], "index 2"),
    (lambda U, p: plain_flux(U, p) * p["c"][3], "index 3"),
    (lambda U, p: jax.grad(lambda V: V[2] ** 3)(U)[None], "index 2"),
    (lambda U, p: plain_flux(U, p) + jitted_helper(U), "jitted_helper.*index 2"),
    (in_a_matlab_loop, "index 2"),
    (lambda U, p: (U**2 // 2)[None], "Write / for"),
    (lambda U, p: plain_flux(U, p) * (jnp.array([3, 3]) // 2), "Write / for"),
    (lambda U, p: jnp.array([[0, 0]]).at[0, 0].set(U[0] ** 2 / 2), "array of integers"),
    (lambda U, p: np.exp(U)[None], "jnp.exp"),
    (lambda U, p: plain_flux(U, p) * math.exp(U[0]), "jnp.exp"),
    (lambda U, p: np.array([[U[0], U[1]]]), "jnp.array"),
    (lambda U, p: plain_flux(U, p) if U[0] > 0 else -U[None], "jnp.where"),
    (lambda U, p: jnp.array([[U(1), U(2)]]), "square brackets"),
    (lambda U, p: (U ^ 2)[None], r"as \*\*"),
    (in_place, r"\.at\[i\]\.set"),
    (lambda U, p: U**2 / 2, r"f\[None\]"),
    (lambda U, p: None, "return"),
    (lambda U, p: plain_flux(U, p) * p["gama"], "spelling"),
    (lambda U, p: plain_flux(U, p) + jnp.log(U[0]), "NaN or infinite at the right state, u = -1"),
    (lambda U, p: plain_flux(U, p) + jnp.sqrt(U[1] ** 2), "derivative of flux"),
]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("flux", "fix"), SLIPS)
def test_a_slip_is_named_with_its_file_its_line_and_its_fix(flux, fix):
    with pytest.raises(je.InputError, match=fix) as caught:
        pair(flux, params={"c": np.ones(3)}, names=("u", "v"))
    assert "test_user_functions.py, line " in str(caught.value)


def test_a_parameter_is_not_rounded_into_a_numpy_array_of_integers():
    def viscosity(U, p):
        B = np.array([[1, 0], [0, 0]])
        B[1, 1] = p["mu"]
        return B[None, None]

    with pytest.raises(je.InputError, match=r"line \d+, in viscosity"):
        pair(viscosity=viscosity, params={"mu": 1.5})


def test_sound_indexing_passes():
    table = jnp.linspace(1, 1, 9)

    def flux(U, p):
        rows, columns = jnp.triu_indices(2)
        ones = table[((U[0] + 2) // 0.5).astype(int)] * table.at[99].get(mode="clip") * table[jnp.arange(4) // 2].mean()
        return ones * plain_flux(jnp.roll(U, 2)[jnp.array([-2, -1])], p) * jnp.ones((2, 2))[rows, columns].mean()

    assert_allclose(value(pair(flux)), value(pair()), rtol=1e-9)


@pytest.mark.parametrize(("diagonal", "r", "fix"), [([0, 1], 0, "set hyperbolic=1"), ([1, 0], 0, "list those first")])
def test_the_number_of_equations_without_viscosity_is_named(diagonal, r, fix):
    with pytest.raises(je.HypothesisError, match=fix):
        pair(viscosity=lambda U, p: jnp.diag(jnp.array(diagonal))[None, None], hyperbolic=r)


def test_a_shock_keeps_its_numbers_and_a_new_one_takes_the_new_numbers():
    pytest.importorskip("cloudpickle")
    in_params, in_closure = np.array([1.0]), np.array([1.0])
    helper = jax.jit(lambda U: in_closure[0] + 0 * U[0])
    builders = [
        lambda: burgers(lambda U, p: p["mu"][0], {"mu": in_params}),
        lambda: burgers(lambda U, p: in_closure),
        lambda: burgers(lambda U, p: helper(U)),
    ]
    shocks = [build() for build in builders]
    in_params[0] = in_closure[0] = 3
    shocks[0].left[0] = 7
    once, thrice = (value(burgers(lambda U, p: p, mu)) for mu in (1.0, 3.0))
    assert shocks[0].params["mu"] == 1
    assert_allclose([value(shock) for shock in shocks], once, rtol=1e-9)
    assert_allclose([value(build()) for build in builders], thrice, rtol=1e-9)
    assert_allclose(value(pickle.loads(pickle.dumps(shocks[1]))), once, rtol=1e-9)


def test_a_mended_derivative_rule_takes_effect_and_may_use_params():
    def shock(slope):
        def flux(U, p):
            half_square = jax.custom_jvp(lambda u: u**2 / 2)
            half_square.defjvp(lambda u, du: (u[0] ** 2 / 2, p["one"] * slope(u[0]) * du[0]))
            return half_square(U)[None]

        return burgers(lambda U, p: 1.0, {"one": 1.0}, flux)

    def matrix(shock):
        profile = je.solve_profile(shock, lambda x: -np.tanh(x / 2)[..., None])
        return je.Evans(profile).matrix(1.0, 1.0)

    wrong, mended = matrix(shock(lambda u: u + 1e-3 * (1 - u**2))), matrix(shock(lambda u: u))
    assert_allclose(mended, matrix(je.models.burgers()), atol=1e-9)
    assert abs(wrong - mended).max() > 1e-4


def test_results_survive_copying_and_pickling_also_into_another_process(designer, tmp_path):
    pytest.importorskip("cloudpickle")
    report = je.check_stability(designer.profile, radius=1)
    zeros = je.find_zeros(designer, je.Semicircle(1))
    count = je.count_zeros(designer, je.Semicircle(1))
    mode = je.eigenfunction(designer, zeros[0])
    for duplicate in (copy.copy, copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))):
        assert duplicate(report) == report
        assert duplicate(count) == 3
        assert list(duplicate(zeros)) == list(zeros)
        assert_allclose(duplicate(mode)(0.3), mode(0.3))
        assert_allclose(duplicate(designer.profile)(0.3), designer.profile(0.3))
        assert_allclose(duplicate(designer)(0.5), designer(0.5))
        assert_allclose(value(duplicate(designer.shock)), designer(1.0), rtol=1e-9)
    (tmp_path / "report").write_bytes(pickle.dumps(report))
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).profile.shock.kind)"
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "report"], text=True) == "lax\n"


def test_counts_and_zeros_behave_like_numbers_and_lists(mhd):
    none, one = (je.count_zeros(mhd, je.Semicircle(1), xi) for xi in (0.5, 0.2))
    assert (none == 0) is True
    assert (bool(none), int(one), one > 0, one > 0, one != 1, sum([none, one])) == (False, 1, True, True, False, 1)
    both = je.count_zeros(mhd, je.Semicircle(1), [0.2, 0.5])
    assert (both == [1, 0]).all()
    assert list(both) == [1, 0]
    assert "0.2      1" in repr(both)
    zeros = je.find_zeros(mhd, je.Semicircle(1), 0.2)
    assert (len(zeros), list(zeros)) == (1, list(zeros.zeros))
    assert "0.0017144" in repr(zeros)
    assert "0.0017144" in zeros._repr_html_()


def test_local_settings_of_jax_reach_the_worker_threads():
    lam = np.linspace(0.1, 1, 600) + 0.3j
    expected = je.Evans(je.models.isentropic_gas(0.5), method="tabulated")(lam, 0.3)
    jax.config.update("jax_enable_x64", False)
    try:
        with pytest.raises(je.InputError, match="double precision"):
            je.models.burgers()
        with jax.enable_x64(True):
            assert each(lambda _: jnp.zeros(1).dtype, range(4)) == [np.float64] * 4
            assert_allclose(je.Evans(je.models.isentropic_gas(0.5), method="tabulated")(lam, 0.3), expected, rtol=1e-12)
    finally:
        jax.config.update("jax_enable_x64", True)


def test_strict_settings_of_jax_do_no_harm():
    def zero(M):
        return je.refine_zero(je.Evans(je.models.designer(M, 0.66)), 0.08).zero.real

    with jax.numpy_rank_promotion("raise"):
        assert je.check_stability(je.models.ideal_gas(mach=2), xi=0.3) == "stable"
        slope = jax.grad(zero)(3.2836)
    assert_allclose(slope, (zero(3.2837) - zero(3.2835)) / 2e-4, rtol=1e-4)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_prints_reach_their_file_while_progress_shows():
    import pty

    code = """
from jaxevans.support import progress
progress.QUIET_SECONDS = 0
with progress.long_work():
    progress.report("working")
    print("a result")
"""
    _, terminal = pty.openpty()
    assert subprocess.check_output([sys.executable, "-c", code], stderr=terminal, text=True) == "a result\n"


def test_progress_leaves_nothing_behind_in_a_notebook():
    nbformat = pytest.importorskip("nbformat")
    nbclient = pytest.importorskip("nbclient")
    pytest.importorskip("ipykernel")
    code = """
from jaxevans.support import progress
progress.QUIET_SECONDS = 0
with progress.long_work():
    progress.report("working")
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    (output,) = nbclient.NotebookClient(notebook).execute().cells[0].outputs
    assert output["data"] == {"text/plain": ""}


def test_the_wrong_kind_of_argument_names_the_right_one(mhd):
    assert [line.get_label() for line in je.plot.profile(mhd.shock).lines] == ["rho", "u1", "u2", "h1", "h2"]
    with pytest.raises(je.InputError, match="count_zeros"):
        je.plot.contour(mhd)
    with pytest.raises(je.InputError, match="lookahead"):
        je.most_unstable(mhd, 0.1, 0.0014, (0.01, 0.3), optimizer=optax.lookahead(optax.adam(0.1), 3, 0.5))


@pytest.mark.parametrize("mach", [1.001, 1.5, 3.0, 30.0])
@pytest.mark.parametrize("gamma", [1.1, 5 / 3, 3.0])
def test_the_mach_number_is_the_speed_of_the_gas_over_that_of_sound(mach, gamma):
    energy = je.models.ideal_gas(mach=mach, gamma=gamma).left[-1]
    constant = je.models.isentropic_gas(mach=mach, gamma=gamma).params["a"]
    assert_allclose([gamma * (gamma - 1) * energy, gamma * constant], mach**-2, rtol=1e-10)
