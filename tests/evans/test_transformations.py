"""JAX's transformations, alone and in pairs, against plain calls and finite differences."""

import pickle
from contextlib import suppress
from functools import cache

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import optimistix
import pytest
from jax import lax
from numpy.testing import assert_allclose

import jaxevans as je

import cases
from compilations import compilations

STEP = 1e-4


def well(depth):
    return lambda x, lam: jnp.array([[0, 1], [lam - depth / jnp.cosh(x) ** 2, 0]])


def delayed(x, lam):
    """No polynomial in lam."""
    return jnp.array([[0, 1], [lam + 1 - 3 * jnp.exp(-lam / 5) / jnp.cosh(x) ** 2, 0]])


def in_numpy(x, lam):
    return np.array([[0, 1], [lam - 2 / np.cosh(x) ** 2, 0]])


FUNCTIONS = {
    "burgers": lambda: je.Evans(je.models.burgers(dim=2), rtol=1e-10),
    "gas": lambda: je.Evans(je.models.isentropic_gas(0.5), rtol=1e-10),
    "flux": lambda: je.Evans(je.models.isentropic_gas(0.5), "flux", 1e-10),
    "balanced": lambda: je.Evans(je.models.isentropic_gas(0.5), "balanced", 1e-10),
    "integrated": lambda: je.Evans(je.models.isentropic_gas(0.5), "integrated", 1e-10),
    "wave": lambda: je.Evans(je.models.nagumo(0.25, dim=2), rtol=1e-10),
    "lopatinski": lambda: je.Lopatinski(je.models.parallel_mhd(0.6, 2.0)),
    "polynomial": lambda: je.LinearEvans(well(2.0), (-20, 20), 1e-10),
    "delayed": lambda: je.LinearEvans(delayed, (-20, 20), 1e-10),
    "numpy": lambda: je.LinearEvans(in_numpy, (-20, 20), 1e-10),
    "wall": lambda: je.LinearEvans(well(6.0), (0, 20), 1e-10, boundary=(lambda lam: jnp.array([lam, 1]), None)),
}
WITHOUT_XI = ("integrated", "polynomial", "delayed", "numpy", "wall")


@cache
def function_named(name):
    return FUNCTIONS[name]()


def real_function(name):
    """Of the three real numbers (Re lam, Im lam, xi)."""
    D = function_named(name)

    def f(point):
        value = D(point[..., 0] + 1j * point[..., 1], 0.0 if name in WITHOUT_XI else point[..., 2])
        return value.real + 0.5 * value.imag

    return f


def differences(f, points):
    """Of fourth order, along the last axis of the points."""
    steps = STEP * np.eye(points.shape[-1])
    near, far = (f(points[..., None, :] + k * steps) - f(points[..., None, :] - k * steps) for k in (1, 2))
    return (8 * near - far) / (12 * STEP)


def scanned(f):
    return lambda points: lax.scan(lambda _, point: (None, f(point)), None, points)[1]


def summed(f):
    return lambda points: f(points).sum()


VALUES = {
    "jit": jax.jit,
    "vmap": jax.vmap,
    "jit(vmap)": lambda f: jax.jit(jax.vmap(f)),
    "vmap(jit)": lambda f: jax.vmap(jax.jit(f)),
    "vmap(vmap)": lambda f: lambda points: jax.vmap(jax.vmap(f), 1, 1)(points.reshape(2, -1, 3)).ravel(),
    "scan": scanned,
    "vmap(scan)": lambda f: lambda points: jax.vmap(scanned(f))(points.reshape(2, -1, 3)).ravel(),
}
GRADIENTS = {
    "grad": lambda f: jax.grad(summed(f)),
    "jvp": lambda f: lambda points: jnp.stack([jax.jvp(f, (points,), (0 * points + e,))[1] for e in np.eye(3)], 1),
    "jit(grad)": lambda f: jax.jit(jax.grad(summed(f))),
    "grad(jit)": lambda f: jax.grad(jax.jit(summed(f))),
    "vmap(grad)": lambda f: jax.vmap(jax.grad(f)),
    "grad(vmap)": lambda f: jax.grad(summed(jax.vmap(f))),
    "vmap(jacfwd)": lambda f: jax.vmap(jax.jacfwd(f)),
    "scan(grad)": lambda f: scanned(jax.grad(f)),
    "grad(scan)": lambda f: jax.grad(summed(scanned(f))),
    "grad(checkpoint)": lambda f: jax.grad(summed(jax.checkpoint(f))),
}


def check(name, transformation):
    f = real_function(name)
    points = np.random.default_rng(list((name + transformation).encode())).uniform(0.2, 0.9, (4, 3))
    if transformation in VALUES:
        expected = f(points)
        assert_allclose(VALUES[transformation](f)(points), expected, atol=1e-9 * abs(expected).max())
    else:
        expected = differences(f, points)
        assert_allclose(GRADIENTS[transformation](f)(points), expected, atol=2e-6 * abs(expected).max())


@pytest.mark.parametrize("transformation", [*VALUES, *GRADIENTS])
def test_each_transformation_on_the_extension(instruction_sets, transformation):
    check("gas", transformation)


@pytest.mark.parametrize(
    "transformation",
    [
        pytest.param(own, marks=[pytest.mark.slow] * (own not in ("jit(vmap)", "jit(grad)")))
        for own in VALUES | GRADIENTS
    ],
)
def test_each_transformation_on_the_twin(monkeypatch, transformation):
    monkeypatch.setenv("JAXEVANS_BACKEND", "jax")
    check("burgers", transformation)


@pytest.mark.parametrize("transformation", ["jit(vmap)", "jit(grad)"])
@pytest.mark.parametrize("name", list(FUNCTIONS)[2:])
def test_each_kind_of_function(instruction_sets, name, transformation):
    check(name, transformation)


@pytest.mark.slow
@pytest.mark.parametrize("hessian", [jax.hessian, lambda f: jax.jit(jax.jacrev(jax.grad(f)))])
def test_second_derivatives(hessian):
    f = real_function("burgers")
    point = np.array([0.4, 0.3, 0.6])
    expected = differences(lambda points: jax.vmap(jax.grad(f))(points).T, point)
    assert_allclose(hessian(f)(point), expected, atol=1e-5 * abs(expected).max())


FAMILIES = {
    "gas": lambda p: je.Evans(je.models.isentropic_gas(p / 2), rtol=1e-10)(0.3 + 0.4j, 0.5),
    "lopatinski": lambda p: je.Lopatinski(je.models.isentropic_gas(p / 2))(0.3 + 0.4j, 0.5),
    "complex": lambda p: je.LinearEvans(well(2 + 1j * p), (-20, 20), 1e-10)(0.3 + 0.4j),
    "shifted": lambda p: je.LinearEvans(lambda x, lam: well(2)(x, lam * p + 1j * p), (-20, 20), 1e-10)(0.3 + 0.4j),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_derivative_in_a_parameter(instruction_sets, name):
    def f(p):
        return abs(FAMILIES[name](p)) ** 2

    assert_allclose(jax.grad(f)(1.0), (f(1 + STEP) - f(1 - STEP)) / (2 * STEP), rtol=1e-6)


def test_a_gradient_in_a_parameter_sums_over_the_chunks_of_a_large_batch(instruction_sets):
    D = function_named("burgers")
    lam = je.Semicircle(1).boundary(700) + 0.1

    def f(a):
        return (abs(je.Evans(je.models.burgers(a, -a, dim=2), like=D)(lam, 0.3)) ** 2).sum()

    expected = (f(1 + STEP) - f(1 - STEP)) / (2 * STEP)
    assert_allclose([jax.grad(f)(1.0), jax.jit(jax.jacfwd(f))(1.0)], expected, rtol=1e-6)


def test_a_mapped_scan_uses_tables_and_an_empty_one_works(instruction_sets, caplog):
    D = je.Evans(je.models.isentropic_gas(0.45), rtol=1e-6)
    lam = je.Semicircle(1).boundary(256)
    xi = np.linspace(0.01, 1, 32)
    scan = jax.jit(jax.vmap(jax.vmap(D, (0, None)), (None, 0)))
    with caplog.at_level("INFO", "jaxevans"):
        values = scan(lam, xi).block_until_ready()
    assert "tabulating" in caplog.text
    assert_allclose(values, D(lam, xi[:, None]), rtol=1e-6)
    assert scan(lam, xi[:0]).shape == (0, 256)


def growth_rate(c, D):
    return je.refine_zero(je.Evans(cases.ripple(c), like=D), 0.1, 0.3).zero.real


@pytest.fixture(scope="module")
def ripple():
    return je.Evans(cases.ripple(2.0))


def test_an_ensemble_of_zeros_and_their_gradients(instruction_sets, ripple):
    c = np.linspace(1.9, 2.3, 5)
    zeros, slopes = jax.jit(jax.vmap(jax.value_and_grad(growth_rate), (0, None)))(np.append(c, np.nan), ripple)
    assert_allclose(zeros[:-1], cases.ripple_eigenvalue(0.3, c).real, atol=1e-8)
    assert_allclose(slopes[:-1], differences(lambda c: cases.ripple_eigenvalue(0.3, c[..., 0]).real, c[:, None])[:, 0])
    assert np.isnan([zeros[-1], slopes[-1]]).all()


def test_an_optax_loop_and_an_optimistix_solver_compile_once(instruction_sets, ripple):
    optimiser = optax.sgd(15.0)

    @jax.jit
    def step(c, state):
        updates, state = optimiser.update(jax.grad(lambda c: growth_rate(c, ripple) ** 2)(c), state)
        return optax.apply_updates(c, updates), state

    def root(D):
        return optimistix.root_find(growth_rate, optimistix.Newton(1e-8, 1e-8), jnp.array(2.0), args=D).value

    c, state = step(np.float64(2.0), optimiser.init(2.0))
    found = root(ripple)
    another = je.Evans(cases.ripple(2.1))
    with compilations() as compiled:
        for _ in range(12):
            c, state = step(c, state)
        found_again = root(another)
    assert not compiled
    assert_allclose(cases.ripple_eigenvalue(0.3, np.array([c, found, found_again])), 0, atol=1e-6)


PAIRS = {
    "shock": lambda p: je.Evans(je.models.parallel_mhd(0.6 * p, 2 * p)),
    "closure": lambda p: je.Evans(cases.ripple(2 * p)),
    "wave": lambda p: je.Evans(je.models.nagumo(0.25 * p)),
    "lopatinski": lambda p: je.Lopatinski(je.models.parallel_mhd(0.6 * p, 2 * p)),
    "matrix": lambda p: je.LinearEvans(well(2 * p), (-20, 20)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_a_second_function_as_an_argument_compiles_nothing(instruction_sets, name):
    first, second = PAIRS[name](1.0), PAIRS[name](1.3)
    lam = np.array([0.5 + 0.5j, 2j + 0.1])
    call = jax.jit(lambda D, lam: D(lam))
    assert_allclose(call(first, lam), first(lam), rtol=1e-8)
    with compilations() as compiled:
        values = call(second, lam)
    assert not compiled
    assert_allclose(values, second(lam), rtol=1e-8)


def test_a_function_survives_a_journey_through_jax(instruction_sets, ripple):
    pytest.importorskip("cloudpickle")
    expected = cases.ripple_eigenvalue(0.3)
    for copy in (jax.jit(lambda D: D)(ripple), eqx.combine(*eqx.partition(ripple, eqx.is_inexact_array))):
        copy = pickle.loads(pickle.dumps(copy))
        assert_allclose(je.refine_zero(copy, 0.1, 0.3).zero, expected, atol=1e-8)
        assert_allclose(copy.profile(0.7), ripple.profile(0.7), atol=1e-13)
    shock = copy.shock
    other = je.Shock(shock.system, shock.left, shock.right, params=shock.params | {"c": 2.5})
    assert_allclose(je.refine_zero(je.Evans(other), 0.1, 0.3).zero, cases.ripple_eigenvalue(0.3, 2.5), atol=1e-8)
    with pytest.raises(je.InputError, match="Use the System that you began with"):
        je.Shock(shock.system, shock.left, shock.right, params={"c": 2.5})


def test_a_stack_of_functions_is_mapped_and_a_misfit_in_it_stays_refused(instruction_sets):
    D = function_named("burgers")
    stack = jax.jit(jax.vmap(lambda a: je.Evans(je.models.burgers(a, -a, dim=2), like=D)))(np.array([1.05, 0.1]))
    good, bad = jax.vmap(lambda D: D(0.5, 0.3))(stack)
    assert_allclose(good, je.Evans(je.models.burgers(1.05, -1.05, dim=2), like=D)(0.5, 0.3))
    assert np.isnan(bad)
    with pytest.raises(je.JaxEvansError):
        jax.tree.map(lambda leaf: leaf[1], stack)(0.5, 0.3)
    with pytest.raises(je.InputError, match="stack"):
        stack(0.5, 0.3)


@pytest.mark.parametrize("name", ["gas", "wave", "lopatinski", "polynomial"])
def test_a_failure_in_an_argument_is_nan_and_so_is_its_gradient(instruction_sets, name):
    def f(lam, D):
        return abs(D(lam, 0.0 if name in WITHOUT_XI else 0.5))

    lam = np.array([0.5, -50.0, np.nan, np.inf, 1e30])
    for result in jax.jit(jax.vmap(jax.value_and_grad(f), (0, None)))(lam, function_named(name)):
        assert np.isfinite(result[0]) and np.isnan(result[2:4]).all()
        for place in (1, 4):
            try:
                assert_allclose(jax.jit(f)(lam[place], function_named(name)), f(lam[place], function_named(name)))
            except je.FrequencyError:
                assert np.isnan(result[place])


def test_a_tool_that_adapts_says_that_it_cannot_be_jitted():
    with pytest.raises(je.InputError, match=r"cannot run under jax\.jit"):
        jax.jit(lambda D: je.count_zeros(D, je.Semicircle(1), 0.3).count)(function_named("burgers"))


def test_newtons_method_does_not_take_a_branch_point_for_a_zero(instruction_sets):
    G = je.LinearEvans(well(3.75), (-20, 20))  # its eigenvalues are 2.25 and 0.25
    guesses = np.array([1e-30, 7, 10, 20, 50])
    zeros = list(jax.jit(lambda guess: je.refine_zero(G, guess).zero)(guesses))
    for guess in guesses:
        with suppress(je.ConvergenceError, je.FrequencyError):
            zeros.append(je.refine_zero(G, guess).zero)
    zeros = np.array(zeros)[np.isfinite(zeros)]
    assert len(zeros)
    assert abs(zeros[:, None] - [2.25, 0.25]).min(1).max() < 1e-7


def test_a_jitted_newtons_method_converges_where_the_plain_one_does(instruction_sets):
    D = function_named("burgers")
    for function, xi, exact in (
        (D, 0.3, -0.09),
        (lambda lam: D(lam, 0.1), 0, -0.01),
        (lambda lam: (lam - 1) ** 2, 0, 1),
    ):
        zero = jax.jit(lambda guess, f=function, xi=xi: je.refine_zero(f, guess, xi).zero)(0.0)
        assert_allclose(zero, exact, atol=1e-8)


def test_what_a_plain_call_refuses_is_nan_under_jit(instruction_sets):
    D = function_named("burgers")

    def with_right_state(right):
        return je.Evans(je.Shock(D.shock.system, [1.0], [right], params=D.shock.params), like=D)(1.0, 0.1)

    for function, good, bad in ((with_right_state, -1, -1.00001), (lambda r: D.polar(r, 1, 1), 0, -0.1), (D, 1, 1e12)):
        assert np.isnan(jax.jit(jax.vmap(function))(np.array([good, bad], float))).tolist() == [False, True]


def test_like_keeps_an_option_that_is_given_or_refuses_it():
    D = function_named("burgers")
    assert je.Evans(D.shock, "flux", like=D)(0.0) == 0
    with pytest.raises(je.InputError, match="Build it with that rtol"):
        je.Evans(D.shock, rtol=1e-12, like=D)


def test_a_moving_wall_is_followed_by_differences():
    def box(length):
        wall = np.array([[1, 0]])
        return je.LinearEvans(lambda x, lam: jnp.array([[0, 1], [lam - 1, 0]]), (0, length), boundary=(wall, wall))

    with pytest.raises(je.InputError, match="place of a wall"):
        jax.grad(lambda length: abs(box(length)(1.5)))(2.0)
    assert_allclose(je.critical_parameter(box, 3.0, -0.1).parameter, np.pi, rtol=1e-7)
