"""The back ends and the methods against one another, on seeded random problems, and against known eigenvalues."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_problems import MODELS, builder, random_frequencies

import jaxevans as je
from jaxevans.cli import main
from jaxevans.native import extension
from jaxevans.subspaces.callbacks import tables_for
from jaxevans.subspaces.values import Request

import reference

slow = pytest.mark.slow


def assert_agree(logs, expected, rtol):
    assert_allclose(np.exp(np.asarray(logs) - np.asarray(expected)), 1, rtol=0, atol=10 * rtol)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 5))])
@pytest.mark.parametrize("problem", [*MODELS, 2, 3, 5, 6, 11])
def test_instruction_sets_and_methods_agree(problem, seed, instruction_sets, monkeypatch):
    rng = np.random.default_rng([seed, *str(problem).encode()])
    build, transverse = builder(rng, problem)
    lam, xi = random_frequencies(rng, transverse)
    rtol = 10.0 ** -rng.integers(5, 9)
    monkeypatch.setenv("JAXEVANS_BACKEND", "native")
    expected = build(rtol=1e-11, method="riccati").log(lam, xi)
    for method in ("riccati", "tabulated"):
        D = build(rtol=rtol, method=method)
        for name in instruction_sets:
            monkeypatch.setenv("JAXEVANS_INSTRUCTIONS", name)
            assert_agree(D.log(lam, xi), expected, rtol)
        assert method == "riccati" or D.core.solver.tables.built


@pytest.mark.parametrize(
    "problem", [3, *(pytest.param(problem, marks=slow) for problem in ["parallel_mhd", *list(MODELS)[:4], 2, 6, 11])]
)
def test_jax_agrees_with_the_extension(problem, instruction_sets, monkeypatch):
    for seed in range(3):
        rng = np.random.default_rng([seed, *str(problem).encode()])
        build, transverse = builder(rng, problem)
        lam, xi = random_frequencies(rng, transverse)
        monkeypatch.setenv("JAXEVANS_BACKEND", "native")
        D = build(method="riccati")
        expected = D.log(lam, xi)
        monkeypatch.setenv("JAXEVANS_BACKEND", "jax")
        assert_agree(D.log(lam, xi), expected, D.rtol)
    moderate = np.array([1e-6, 0.3j, 0.1 - 0.2j]), 0.2 * np.ones(2 if transverse == 2 else ()) * bool(transverse)
    assert_agree(build(method="tabulated").log(*moderate), D.log(*moderate), D.rtol)


@pytest.mark.parametrize("problem", [3, *(pytest.param(p, marks=slow) for p in ("parallel_mhd", "ideal_gas", 6))])
def test_the_adjoint_agrees_with_autodiff(problem, instruction_sets, monkeypatch):
    rng = np.random.default_rng([7, *str(problem).encode()])
    build, transverse = builder(rng, problem)
    lam, xi = random_frequencies(rng, transverse)
    D = build()
    slopes = {}
    for name in ("jax", *instruction_sets):
        monkeypatch.setenv("JAXEVANS_BACKEND", "jax" if name == "jax" else "native")
        monkeypatch.setenv("JAXEVANS_INSTRUCTIONS", "" if name == "jax" else name)
        slopes[name] = jax.jvp(lambda lam: D.log(lam, xi), (lam,), (np.ones_like(lam),))[1]
        assert_allclose(slopes[name], slopes["jax"], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("backend", ["native", pytest.param("jax", marks=slow)], indirect=True)
def test_mhd_eigenvalues_down_to_a_tiny_resistivity(backend):
    for u_plus, h1, xi, zero in reference.MHD_ZEROS:
        D = je.Evans(je.models.parallel_mhd(u_plus, h1))
        assert_allclose(je.refine_zero(D, 1.2 * zero, xi).zero, zero, rtol=1e-7)
    for nu, zero, rtol in reference.LOW_RESISTIVITY_ZEROS:
        D = je.Evans(je.models.parallel_mhd(0.6, 2.0, nu=nu))
        assert_allclose(je.find_zeros(D, je.Semicircle(100), 0.2).zeros, [zero], rtol=rtol)


@slow
def test_designer_and_stiff_gas_eigenvalues(backend, designer):
    assert_allclose(je.find_zeros(designer, je.Semicircle(4)).zeros, reference.DESIGNER_ZEROS, rtol=1e-7)
    gas = je.models.lagrangian_gas(lambda t, S: jnp.exp(S) / t + S + t**2 / 2, (10.99515413, -4), (1, 0))
    assert_allclose(je.find_zeros(je.Evans(gas), je.Semicircle(1)).zeros, [reference.STIFF_GAS_ZERO], rtol=1e-6)


@pytest.mark.parametrize("rtol", [1e-10, 1e-12])
def test_rounding_noise_in_a_stiff_component_does_not_refuse_the_profile(rtol, mhd):
    profile, x = je.solve_profile(je.models.parallel_mhd(0.6, 2.0, nu=1e-6), rtol=rtol), np.linspace(-9, 9, 50)
    assert profile.error < 1e-10
    assert_allclose(profile(x), mhd.profile(x), atol=1e-10)  # the profile does not depend on nu


def well(x, lam):
    """It is infinite at lam = 2 in the core alone, and has essential spectrum at lam <= -1."""
    return jnp.array([[0, 1], [lam + 1 - 6 * jnp.where(abs(x) < 15, 1 / (lam - 2), 1) / jnp.cosh(x) ** 2, 0]])


def test_failures_are_named_alike_and_spare_their_neighbours(backend):
    G = je.LinearEvans(well, (-20, 20), method="riccati")
    for lam, cause in ((-3.0, "essential spectrum"), (np.nan, "must be finite"), (2.0, "do not converge")):
        with pytest.raises(je.JaxEvansError, match=cause):
            G([1.0, lam])
    values = G.core.evaluate(np.array([1, -3, 2, 1j]), np.zeros((4, 0)), Request()).take([0, 3])
    assert_allclose(values.mantissa * np.exp(values.exponent), G([1, 1j]), rtol=1e-8)


def test_failures_under_jit_are_nan():
    G = je.LinearEvans(well, (-20, 20))
    assert_allclose(jax.jit(G)(np.array([1, -3, np.nan, 2])), [G(1.0), np.nan, np.nan, np.nan], rtol=1e-8)


def test_a_value_that_rounding_would_spoil_is_refused():
    with pytest.raises(je.FrequencyError, match="lost in rounding"):
        je.LinearEvans(lambda x, lam: 1e13 * jnp.array([[0, 1], [lam, 0]]), (-9, 9)).log(1.0)


@slow
def test_a_matrix_that_gets_rougher_with_lam_is_not_misread():
    def matrix(x, lam):
        return jnp.array([[0, 1], [1 + 9 * jnp.cos(lam * x) * jnp.exp(-4 * x**2), 0]])

    expected = je.LinearEvans(matrix, (-9, 9), method="adaptive")([1.0, 40.0])
    assert_allclose(je.LinearEvans(matrix, (-9, 9))([1.0, 40.0]), expected, rtol=1e-7)


def test_auto_builds_tables_only_for_a_large_mild_batch(mhd, instruction_sets):
    lam, xi = je.Semicircle(1).boundary(256), np.linspace(0.01, 1, 32)[:, None]
    D = je.Evans(mhd.profile)
    few = D(lam[::16], xi[::8])
    assert not D.core.solver.tables.built
    assert_allclose(D(lam, xi)[::8, ::16], few, rtol=1e-8)
    assert D.core.solver.tables.built
    slopes = [
        jax.jvp(lambda lam, G=G: G(lam, 0.3), (lam[::16],), (1 + 0 * lam[::16],))[1] for G in (D, je.Evans(mhd.profile))
    ]
    assert_allclose(*slopes, rtol=1e-6)
    stiff = je.Evans(je.models.parallel_mhd(0.6, 2.0, nu=1e-4))
    stiff.log(lam, xi)
    assert not stiff.core.solver.tables.built


def test_info_names_the_back_end_and_the_reason(capsys, monkeypatch, backend):
    assert main(["info"]) == 0
    assert f"back end: {backend}, because JAXEVANS_BACKEND" in capsys.readouterr().out
    monkeypatch.setenv("JAXEVANS_BACKEND", "natve")
    assert main(["info"]) == 2
    assert "Did you mean 'native'" in capsys.readouterr().err


def test_without_the_extension_jax_serves_unless_native_is_forced(capsys, monkeypatch):
    monkeypatch.setattr(extension, "portable_kernels", ModuleNotFoundError)
    monkeypatch.delenv("JAXEVANS_BACKEND", raising=False)
    assert main(["info"]) == 0
    assert "back end: jax, because the compiled extension was not built" in capsys.readouterr().out
    monkeypatch.setenv("JAXEVANS_BACKEND", "native")
    with pytest.raises(je.InputError, match="was not built"):
        je.Evans(je.models.burgers())


def swapping(x, lam):
    """At lam = 1000 i its growing and decaying modes change places in the core, which amplifies errors."""
    return jnp.array([[0, 1 + (2j - 3) / jnp.cosh(x) ** 2], [1 + lam, 0]])


def two_wells(x, lam):
    """Its eigenvalues are 1.25, at the well at x = 0, and 0, at the well at x = 20."""
    return jnp.array([[0, 1], [lam + 1 - 3.75 / jnp.cosh(x) ** 2 - 2 / jnp.cosh(x - 20) ** 2, 0]])


@pytest.mark.parametrize("backend", ["native", pytest.param("jax", marks=slow)], indirect=True)
def test_riccati_steps_keep_their_tolerance_where_the_subspace_repels(backend):
    lam = np.array([30j, 100j, 200j, -100j])
    expected = je.LinearEvans(swapping, (-16, 16), 1e-11, method="tabulated").log(lam)
    for rtol in (1e-4, 1e-7):
        assert_agree(je.LinearEvans(swapping, (-16, 16), rtol, method="riccati").log(lam), expected, rtol)
    for exact in (0, 1.25):
        found = je.refine_zero(je.LinearEvans(two_wells, (-20, 40)), exact + 0.01)
        assert abs(found.zero - exact) < 1e-9


def test_a_value_that_no_tolerance_can_reach_comes_with_a_warning(caplog):
    G = je.LinearEvans(swapping, (-16, 16))
    G.log(30j)
    assert not caplog.text
    G.log(1e5j)
    assert "may have a relative error" in caplog.text


def test_a_scan_along_a_ray_in_three_dimensions_takes_a_table_for_that_ray():
    profile = je.solve_profile(je.models.isentropic_gas(0.5, dim=3))
    lam, xi = je.Semicircle(1).boundary(256), np.linspace(-1, 1, 32)[:, None, None] * [-0.6, 0.8]
    D = je.Evans(profile, method="tabulated")
    assert_agree(D.log(lam, xi)[::5, ::30], je.Evans(profile, method="riccati").log(lam[::30], xi[::5]), D.rtol)
    assert all(table.ray for table in D.core.solver.tables.built)
    assert D.core.solver.tables.built


@pytest.mark.parametrize("problem", ["burgers", "isentropic_gas", "ideal_gas", 3, 6])
def test_slopes_from_tables_keep_their_digits_down_to_the_origin(problem, instruction_sets):
    rng = np.random.default_rng([3, *str(problem).encode()])
    build, transverse = builder(rng, problem)
    lam, xi = random_frequencies(rng, transverse, largest=1.0)

    def slopes(D):
        return jax.jvp(lambda lam: D.log(lam, xi), (lam,), (np.ones_like(lam),))[1]

    by_tables = build(method="tabulated")
    assert_allclose(slopes(by_tables), slopes(build(rtol=1e-11, method="riccati")), rtol=1e-6, atol=1e-7)
    assert tables_for(by_tables.core.solver.line, lam.size).built


@slow
def test_a_table_in_jax_serves_whole_rows_of_one_xi_and_the_left_of_the_axis(monkeypatch):
    profile = je.solve_profile(je.models.isentropic_gas(0.5))
    rows = je.Semicircle(1).boundary(256), np.array([[0.3], [0.9]])
    scattered = np.array([-1e-3 + 0.9j, 0.5, -2e-3]), np.array([0.2, 0.4, 0.6])
    expected = [je.Evans(profile, rtol=1e-10).log(*own) for own in (rows, scattered)]
    monkeypatch.setenv("JAXEVANS_BACKEND", "jax")
    D = je.Evans(profile, method="tabulated")
    for own, logs in zip((rows, scattered), expected):
        assert_agree(D.log(*own), logs, D.rtol)


def test_a_sharpened_function_is_as_good_as_a_new_one(mhd):
    profile = je.solve_profile(mhd.shock, rtol=1e-12)
    lam, xi = np.array([1e-4, 0.3j, 2 - 5j]), np.array([[0.0], [0.2], [1.5]])
    cores = je.Evans(profile, rtol=1e-5).core.with_rtol(1e-10), je.Evans(profile, rtol=1e-11).core
    sharpened, new = (core.evaluate(lam, xi, Request()) for core in cores)
    assert_agree(np.log(sharpened.mantissa) + sharpened.exponent, np.log(new.mantissa) + new.exponent, 1e-10)
