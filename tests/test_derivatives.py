"""Under grad, jvp and hessian, every public function gives the right derivative or a clear error, and no silent 0."""

import inspect
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

STEP = 1e-4
CUBIC = je.System.parse("u_t = lap(u) - m*u + u^3", dim=2)
TILTED = je.System.parse("u_t = u_xx + u + h - u^3")
INVADING = je.System.parse("u_t = u_xx + r*u - u^2")
FLAME = je.System.parse("u_t + u*u_x + u_xx + u_xxxx = 0")


def pulse(m):
    """It has the eigenvalue 3 m - xi^2."""
    return je.solve_profile(je.Wave(CUBIC, [0.0], [0.0], params={"m": m}), {"u": "1.4*sech(x)"})


def burgers(p):
    return je.models.burgers(p, -1.0, dim=2)


@cache
def fixed_burgers():
    return je.Evans(burgers(1.0))


def well(p):
    return je.LinearEvans(lambda x, lam: jnp.array([[0, 1], [lam + 1 - 6 * p / jnp.cosh(x) ** 2, 0]]), (-20, 20), 1e-10)


def root(p):
    return lambda lam: lam**2 - 2 * p


def hump(p):
    """A family with the zero a (2 p - a) + i a^2."""
    return lambda a: lambda lam: lam - a * (2 * p - a) - 1j * a**2


def parabola(p):
    return lambda a, b: lambda lam: lam - p * a**2 + b - 1j * b


def by_functions(p):
    system = je.System(lambda U, _: U, lambda U, _: p * U[None] ** 2, lambda U, _: jnp.ones((1, 1, 1, 1)), 0)
    return je.Shock.from_left(system, [1.0], speed=0.5)


def typed(p):
    return je.Wave(je.System.parse("u_t = u_xx + u*(a - u)"), {"u": "a"}, {"u": 0}, 3.0, {"a": p})


# Each of these takes a number near 1 to a real or complex one.
QUICK = {
    "Circle": lambda p: je.find_zeros(root(p), je.Circle(p, p))[0],
    "Rectangle": lambda p: je.find_zeros(root(p), je.Rectangle(-1j * p, 2 * p + 1j))[0],
    "Semicircle": lambda p: je.find_zeros(root(p), je.Semicircle(2 * p, inner=p / 2))[0],
    "Wall": lambda p: je.Wave(TILTED, je.Wall("u = 0", at=p**2), [-1.0], params={"h": 0.0}).left.at,
    "Wave": lambda p: je.Wave(TILTED, [1.0], [-1.0], params={"h": p - 1}).left[0],
    "count_zeros": lambda p: p * je.count_zeros(root(p), je.Circle(0, 2)).count,
    "critical_parameter": lambda p: je.critical_parameter(hump(p), 1.9, 0.2 + 3.6j).parameter,
    "critical_parameter: zero": lambda p: je.critical_parameter(hump(p), 1.9 * p, 0.2 + 3.6j * p).zero,
    "refine_zero": lambda p: je.refine_zero(root(p), 1.0).zero,
    "stability_boundary": lambda p: je.stability_boundary(parabola(p), [1, 2 * p], 1.1, 1j).parameters[1],
    "track_zero": lambda p: je.track_zero(hump(p), [0.5, 0.7 * p], 0.7 + 0.2j).zeros[1],
}
SLOW = {
    "Eigenfunction.__call__": lambda p: je.eigenfunction(fixed_burgers(), 0.0)(p)[0],
    "Evans": lambda p: je.Evans(burgers(p), rtol=1e-10)(0.5 + 1j, 0.3),
    "Evans: a front": lambda p: je.Evans(je.models.nagumo(0.25 * p), rtol=1e-10)(0.5 + 1j),
    "Evans: a pulse": lambda p: je.Evans(je.models.gray_scott(0.11 * p), rtol=1e-10).log(0.5 + 1j),
    "Evans.__call__": lambda p: fixed_burgers()(0.5 + 1j * p, 0.3 * p),
    "Evans.log": lambda p: fixed_burgers().log(0.5 + 1j * p, 0.3 * p),
    "Evans.matrix": lambda p: je.Evans(burgers(p)).matrix(0.5 * p, p + 1j, 0.3).sum(),
    "Evans.polar": lambda p: fixed_burgers().polar(0.3 * p, 1 + 1j * p, 0.3),
    "LinearEvans": lambda p: well(p)(1 + 1j),
    "Lopatinski": lambda p: je.Lopatinski(je.models.isentropic_gas(p / 2))(0.3 + 0.4j, 0.5),
    "PeriodicWave": lambda p: je.solve_profile(je.PeriodicWave(FLAME, 7.8 * p, mean={"u": 0}))(1.0, "u"),
    "Profile.__call__": lambda p: pulse(1.0)(p)[0],
    "Shock": lambda p: je.Shock(burgers(1.0).system, [2 * p], [-1.0], p - 0.5, burgers(1.0).params).right[0] + p**2,
    "Shock.from_left": lambda p: by_functions(p).right[0],
    "System": lambda p: je.solve_profile(by_functions(p))(1.0)[0],
    "System.parse": lambda p: typed(p).left[0],
    "check_stability": lambda p: je.check_stability(pulse(p), xi=[0.5 * p, 1.0]).eigenvalues[0],
    "check_stability: LinearEvans": lambda p: je.check_stability(well(p), radius=10).eigenvalues[0],
    "check_stability: profile": lambda p: je.check_stability(burgers(p), xi=0.5).profile(1.0)[0],
    "check_stability: slices": lambda p: je.check_stability(pulse(p), xi=[0.5, p]).slices[1].eigenvalues[0],
    "eigenfunction": lambda p: je.eigenfunction(je.Evans(pulse(p)), 3 * p)(1.0)[0],
    "eigenfunction: zero": lambda p: je.eigenfunction(je.Evans(pulse(p)), 3 * p - 1, 1.0).zero,
    "find_zeros": lambda p: je.find_zeros(je.Evans(pulse(p)), je.Semicircle(5), 0.5 * p)[0],
    "most_unstable": lambda p: je.most_unstable(hump(p), 0.5, 0.7 + 0.2j, (0, 2), tol=1e-10).parameters,
    "most_unstable: zero": lambda p: je.most_unstable(hump(p), 0.5, 0.7 + 0.2j, (0, 2), tol=1e-10).zero,
    "most_unstable: at a bound": lambda p: je.most_unstable(hump(p), 0.5, 0.7 + 0.2j, (0, 0.8 * p)).zero,
    "solve_profile": lambda p: pulse(p)(1.0)[0],
    "spectrum": lambda p: je.spectrum(pulse(p)).eigenvalues.sum(),
    "stability_boundary: zeros": lambda p: je.stability_boundary(parabola(p), [1, 2 * p], 1.1, 1j).zeros[1],
}
REFUSING = {
    "Evans.along": lambda p: fixed_burgers().along([p, 1 + 1j])[0],
    "Lopatinski.glancing": lambda p: je.Lopatinski(je.models.isentropic_gas(0.5)).glancing(p)[0],
    "Report.to_dict": lambda p: je.check_stability(well(p), radius=10).to_dict()["eigenvalues"][0][0],
    "Report.to_json": lambda p: len(je.check_stability(well(p), radius=10).to_json()) * p,
    "check_stability: bands": lambda p: je.check_stability(pulse(p)).bands[0][1],
    "continue_branch": lambda p: je.continue_branch(lambda a: burgers(a * p), 1.0, (1.0, 1.1)).speeds[-1],
    "continue_branch: start": lambda p: je.continue_branch(burgers, p, (0.9, 1.1)).parameters[1],
    "count_zeros: logs": lambda p: je.count_zeros(root(p), je.Circle(0, 2)).logs[0][0],
    "critical_parameter: slope": lambda p: je.critical_parameter(hump(p), 1.9, 0.2 + 3.6j).slope,
    "low_frequency": lambda p: je.low_frequency(fixed_burgers(), 0.1 * p, 1.0, 0.5).evans,
    "most_unstable: path": lambda p: je.most_unstable(hump(p), 0.5, 0.7 + 0.2j, (0, 2)).path[-1],
    "nearest_boundary": lambda p: je.nearest_boundary(parabola(p), [1, 2], 2j - 1, [(0, 3), (0, 3)]).parameters[0],
    "spectrum: curves": lambda p: je.spectrum(pulse(p)).curves[0].real.max(),
    "spreading_speed": lambda p: je.spreading_speed(INVADING, [0.0], {"r": p}).speed,
    "stability_boundary: curve": lambda p: je.stability_boundary(parabola(p), [1, 2], 1.1, 1j).curve[-1, 1],
    "sweep": lambda p: je.sweep(lambda a: burgers(a * p), {"a": [1.0]}).margin.values[0],
    "track_zero: slopes": lambda p: je.track_zero(hump(p), [0.5, 0.7], 0.7 + 0.2j).slopes[1],
}
WITHOUT_A_NUMBER_TO_DIFFERENTIATE = {
    # Results, whose parts are tried above with the functions that return them.
    *["Boundary", "Branch", "Count", "Crossing", "Eigenfunction", "Event", "LowFrequency", "Optimum", "Profile"],
    *["Report", "Slice", "Spectrum", "Spreading", "Track", "Zero", "Zeros"],
    # Files.
    *["export_sweep", "load_sweep"],
    # Pictures.
    *["plot.boundary", "plot.branch", "plot.contour", "plot.eigenfunction", "plot.growth_rate", "plot.phase_portrait"],
    *["plot.profile", "plot.spectrum", "plot.stability_map", "plot.summary", "plot.track", "plot.zeros"],
}
PRIVATE_METHODS = {"PeriodicWave.changed", "PeriodicWave.with_means"}
SHARED_METHODS = {"__call__": "Evans.__call__", "log": "Evans.log"}
"""All determinants inherit these."""


def public_names():
    for name in je.__all__:
        public = getattr(je, name)
        if callable(public) and not (inspect.isclass(public) and issubclass(public, Exception)):
            yield name
        if inspect.isclass(public) and not issubclass(public, Exception | tuple | je.zeros.regions.Region):
            for method, member in inspect.getmembers(public, inspect.isroutine):
                if getattr(member, "__module__", None) and (method == "__call__" or not method.startswith("_")):
                    is_shared = member.__qualname__.startswith("Determinant.")
                    yield SHARED_METHODS[method] if is_shared else f"{name}.{method}"
    yield from (f"plot.{name}" for name in je.plot.__all__)


def test_every_public_function_is_listed_here():
    listed = {name.partition(":")[0] for name in QUICK | SLOW | REFUSING} | WITHOUT_A_NUMBER_TO_DIFFERENTIATE
    assert set(public_names()) - PRIVATE_METHODS == listed


def as_real(function):
    def real(p):
        value = function(p)
        return value.real + 0.5 * value.imag

    return real


def difference(function, p=1.0):
    return (function(p * (1 + STEP)) - function(p * (1 - STEP))) / (2 * p * STEP)


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)])
def test_a_first_derivative_is_that_of_differences(name):
    function = as_real((QUICK | SLOW)[name])
    expected = difference(function) if name != "Wave" else 0.5  # a typed end state moves by at most its fourth digit
    assert abs(expected) > 1e-3
    assert_allclose(jax.grad(function)(1.0), expected, rtol=1e-5)
    assert_allclose(jax.jvp(function, (1.0,), (1.0,))[1], expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK | SLOW)
def test_a_second_derivative_is_right_or_refused(name):
    function = as_real((QUICK | SLOW)[name])
    try:
        second = jax.hessian(function)(1.0)
    except je.InputError as error:
        assert "second derivatives" in str(error)
    else:
        assert_allclose(second, difference(jax.grad(function)), rtol=1e-4, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFUSING)
def test_what_has_no_derivative_says_so(name):
    if name == "sweep":
        pytest.importorskip("xarray")
    function = as_real(REFUSING[name])
    for transformed in (jax.grad(function), lambda p: jax.jvp(function, (p,), (1.0,)), jax.hessian(function)):
        with pytest.raises(je.InputError, match=r"has no derivative|cannot be traced|second derivatives"):
            transformed(1.0)


def square_well(width, depth, inside=lambda x, width: abs(x) < width):
    def matrix(x, lam):
        return jnp.array([[0, 1], [lam - depth * inside(x, width), 0]])

    return je.refine_zero(je.LinearEvans(matrix, (-3, 3)), 0.45).zero.real


def test_a_jump_of_a_matrix_has_a_derivative_in_its_height_but_is_refused_one_in_its_place():
    assert_allclose(jax.grad(square_well, 1)(1.0, 1.0), difference(lambda depth: square_well(1.0, depth)), rtol=1e-5)
    with pytest.raises(je.InputError, match="place of a jump"):
        jax.grad(square_well)(1.0, 1.0)


@pytest.mark.parametrize(
    "inside", [lambda x, a: jnp.floor(abs(x) / a) == 0, lambda x, a: jnp.searchsorted(jnp.array([-a, a]), x) == 1]
)
def test_however_that_jump_is_written(inside):
    with pytest.raises(je.InputError, match="place of a jump"):
        jax.grad(square_well)(1.0, 1.0, inside)


@pytest.mark.slow
@pytest.mark.parametrize(
    "term", ["where(u > 1.3, 1, 0)", "max(u - 0.7, 0)", "exp(-((u - 0.7)/0.02)^2)", "tanh((u - 0.7)/0.01) + 1"]
)
@pytest.mark.parametrize("at", [0.0, 1e-7])
def test_a_narrow_term_has_its_derivative_where_its_factor_vanishes(term, at):
    system = je.System.parse(f"u_t = u_xx - u + u^2 + b*({term})")

    def marks(b):
        profile = je.solve_profile(je.Wave(system, 0, 0, params={"b": b}), "1.5*sech(x/2)^2")
        return jnp.array([profile(0.0, "u"), je.refine_zero(je.Evans(profile, rtol=1e-10), 1.25).zero.real])

    expected = (8 * (marks(5e-4) - marks(-5e-4)) - (marks(1e-3) - marks(-1e-3))) / 6e-3
    assert_allclose(jax.jacfwd(marks)(at), expected, atol=2e-5)


@pytest.mark.slow
def test_with_a_jump_the_factor_that_is_divided_out_of_d_has_its_derivative():
    """Its normalisation follows the mesh. But that hardly changes the quotient of two values at large lam."""

    def growth(froude):
        return jnp.diff(je.Evans(je.models.hydraulic_shock(froude)).log(np.array([20.0, 40.0])))[0].real

    assert_allclose(jax.grad(growth)(1.5), difference(growth, 1.5), atol=0.02)


def test_a_polished_end_state_has_its_second_derivative():
    assert_allclose(jax.hessian(lambda h: je.Wave(TILTED, [1.0], [-1.0], params={"h": h}).left[0])(0.0), -0.75)


@pytest.mark.slow
def test_the_eigenvalue_of_a_pulse_has_its_derivative_however_it_is_found():
    for eigenvalue in (
        lambda m: je.find_zeros(je.Evans(pulse(m)), je.Semicircle(5))[0],
        lambda m: je.check_stability(pulse(m)).eigenvalues[0],
        lambda m: je.spectrum(pulse(m)).eigenvalues.max(),
        lambda m: je.track_zero(je.Evans(pulse(m)), [0.1, 0.5], 3.0).zeros[1],
        lambda m: je.critical_parameter(je.Evans(pulse(m)), 1.5, 0.7).parameter ** 2 + 0j,
    ):
        assert_allclose(jax.grad(as_real(eigenvalue))(1.0), 3, rtol=1e-6)


NEEDED = {
    "viscoelastic": {"a_minus": [1.0, 0.5], "speed": 2.0},
    "lagrangian_gas": {"speed": -1.5},
    "fisher_kpp": {"speed": 2.5},
    "designer": {"M": 3.0, "gamma": 0.66},
    "ideal_gas": {"mach": 2.0},
    "isentropic_gas": {"u_plus": 0.5},
    "oblique_mhd": {"mach": 3.0, "h1": 0.4, "h2": 0.3},
    "parallel_mhd": {"u_plus": 0.6, "h1": 2.0},
    "thermal_mhd": {"mach": 3.0, "h1": 0.4, "h2": 0.3},
}
"""Arguments without a default."""


@pytest.mark.slow
@pytest.mark.parametrize("name", je.models.__all__)
def test_a_model_is_differentiable_in_all_its_numbers_at_once(name):
    model = getattr(je.models, name)
    defaults = {key: own.default for key, own in inspect.signature(model).parameters.items()}
    given = defaults | NEEDED.get(name, {})
    numbers = {key: value for key, value in given.items() if isinstance(value, float)}

    def marks(p):
        built = model(**given | {key: own * p ** (1 / place) for place, (key, own) in enumerate(numbers.items(), 1)})
        if isinstance(built, je.Profile):
            return jnp.append(built(np.array([-0.3, 0.4])), built.shock.speed)
        laws = built.equations.laws((built.left + 2 * built.right) / 3)
        return jnp.concatenate([built.left, built.right, built.speed[None], *map(jnp.ravel, laws)])

    expected = difference(marks)
    assert abs(expected).max() > 1e-3
    assert_allclose(jax.jvp(marks, (1.0,), (1.0,))[1], expected, atol=2e-5 * abs(expected).max())
