"""The conditions at a wall mean what they mean on paper, or are refused with the cause and the way out."""

import pickle
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans import Wall
from jaxevans.equations.laws import Equations
from jaxevans.equations.pencils import pairs
from jaxevans.equations.system import bind, of_text
from jaxevans.kinds.front.profile import FrontGeometry
from jaxevans.kinds.wall.conditions import (
    conditions_of,
    hidden_constraints,
    parameters_of,
    place_of,
    with_recorded_function,
    without_function,
)
from jaxevans.text.boundary import rows_of_derivatives

parse = je.System.parse
PAIR = parse("u_t = u_xx - p; v_t = v_xx + f(u); p := a*u^2; f(s) := s^3")
BEAM = parse("u_t = -u_xxxx - u")
SCHRODINGER = parse("i*A_t + A_xx + abs(A)^2*A = 0", complex="A")
PLANE = parse("u_t = lap(u) - u", dim=2)
PARAMS = {"a": 1.5, "kappa": 0.5}

u, v = 0.7, 1.3
u_t, v_t = 0.2, -0.9
u_x, v_x = -0.4, 2.1
STATE = np.array([u, v]), np.array([[u_t, v_t], [u_x, v_x]])


def of_functions(names):
    return je.System(lambda U, _: U, lambda U, _: U[None], lambda U, _: jnp.eye(2)[None, None], names=names)


def equations_of(system):
    typed = system.typed
    n = len(typed.pde.jets) if typed else 2
    program = bind(system, n, dict.fromkeys(typed.pde.parameters, 1.0) if typed else None)
    rates = typed.pde.added_rates if typed else ()
    return Equations(
        program,
        system.hyperbolic,
        np.zeros(n),
        np.zeros(n),
        0.0,
        FrontGeometry(),
        added=system.added,
        added_rates=rates,
    )


def program_of(conditions, system=PAIR, params=PARAMS):
    return conditions_of(Wall(conditions), system, equations_of(system), params)


def random_state(system):
    """U and dU, and the place in U of each unknown by its name, such as "u_xt"."""
    pde = system.typed.pde
    subscripts = ["".join(letter * order for letter, order in zip("txyz", jet.orders)) for jet in pde.jets]
    names = [f"{pde.components[jet.unknown]}_{letters}".rstrip("_") for jet, letters in zip(pde.jets, subscripts)]
    values = np.random.default_rng(0).normal(size=(1 + len(rows_of_derivatives(pde.dim)), len(names)))
    return values[0], values[1:], {name: place for place, name in enumerate(names)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u = 1; v_x = -kappa*v", [u - 1, v_x + 0.5 * v]),
        ("u = 1,\n v_x = -\N{GREEK SMALL LETTER KAPPA}*v  # Robin\n", [u - 1, v_x + 0.5 * v]),
        ("u = u_x = 0, v = max(u, 2).", [u, u_x, v - 2]),
        ("u = v = a", [u - 1.5, v - 1.5]),
        ("(u*v)_x = 0; (u/v)_x = 1", [u_x * v + u * v_x, u_x / v - u * v_x / v**2 - 1]),
        ("u_t + kappa*u_{x} = sin(pi*v)", [u_t + 0.5 * u_x - np.sin(np.pi * v)]),
        ("p = 1; p_x = f(v)", [1.5 * u**2 - 1, 3 * u * u_x - v**3]),
        ("g(s) := s^2, g(u)_x = q; q := kappa*v", [2 * u * u_x - 0.5 * v]),
        ("", []),
        ("  # an outflow", []),
        (None, []),
    ],
)
def test_text_gives_its_left_sides_less_its_right_sides(text, expected):
    (values,) = program_of(text)(*STATE)
    assert values.shape == (len(expected),)
    assert_allclose(values, expected, rtol=1e-14)


def test_a_derivative_is_a_component_of_the_state_if_it_can_be():
    U, dU, place = random_state(BEAM)
    assert set(place) == {"u", "u_x", "u_xx"}
    (values,) = program_of("u_x = u_xx = u_xxx = u_xt = 0", BEAM)(U, dU)
    assert_allclose(values, [U[place["u_x"]], U[place["u_xx"]], dU[1, place["u_xx"]], dU[0, place["u_x"]]])
    (values,) = program_of(lambda U, U_x, _: [U, U_x], BEAM)(U, dU)
    assert_allclose(values, [U[0], U[place["u_x"]]])


def test_a_condition_may_hold_a_derivative_along_the_wall():
    U, dU, _ = random_state(PLANE)
    assert_allclose(program_of("u_x = 2*u_y", PLANE)(U, dU)[0], dU[1] - 2 * dU[2])
    assert_allclose(program_of("u_x = (u*u_y)_y", PLANE)(U, dU)[0], dU[1] - dU[2] ** 2 - U * dU[3])


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_second_derivatives_along_the_wall_are_in_the_order_of_the_terms_of_the_pencil(dim):
    assert rows_of_derivatives(dim)[1 + dim :] == [(2 + j, 2 + k) for j, k in pairs(dim - 1)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A = 1 + 2*i", [u - 1, v - 2]),
        ("A_x = i*kappa*A", [u_x + 0.5 * v, v_x - 0.5 * u]),
        ("A*conj(A) = 1; imag(A_x) = 0", [u**2 + v**2 - 1, v_x]),
        ("(|A|^2)_x = 0", [2 * u * u_x + 2 * v * v_x]),
    ],
)
def test_a_complex_condition_is_two_unless_it_is_real(text, expected):
    assert_allclose(program_of(text, SCHRODINGER)(*STATE)[0], expected, rtol=1e-14)


def test_a_system_of_functions_lends_its_names():
    system = of_functions(["\N{GREEK SMALL LETTER RHO}", "z"])
    params = {"\N{GREEK SMALL LETTER KAPPA}": 2, "table": np.ones(3)}
    assert_allclose(program_of("(z/rho)_x = kappa", system, params)(*STATE)[0], [v_x / u - v * u_x / u**2 - 2])
    assert_allclose(program_of("z = 1", system, 0.3)(*STATE)[0], [v - 1])


def test_a_system_without_names_takes_no_text():
    assert program_of(None, of_functions(None)).shapes == [(0,)]
    with pytest.raises(je.InputError, match=r"no names.*names=\["):
        program_of("u = 0", of_functions(None))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda U, U_x, params: jnp.array([U[0] - 1, U_x[1] + params["kappa"] * U[1]]), [u - 1, v_x + 0.5 * v]),
        (lambda U, U_x, params: U[1], [v]),
        (lambda U, U_x, params: [U[0], U_x], [u, u_x, v_x]),
        (lambda U, U_x, params: [], []),
    ],
)
def test_a_function_returns_what_must_vanish(function, expected):
    (values,) = program_of(function)(*STATE)
    assert values.shape == (len(expected),)
    assert_allclose(values, expected)


def robin(U, U_x, params):
    return U_x[1] + params["kappa"] ** 2 * U[1]


@pytest.mark.parametrize("conditions", ["v_x + kappa^2*v = 0*a", robin])
def test_parameters_are_data(conditions):
    def residual(kappa):
        return program_of(conditions, params={"kappa": kappa, "a": 1.0})(*STATE)[0][0]

    assert_allclose(jax.jit(jax.grad(residual))(3.0), 6 * v)
    assert_allclose(jax.grad(residual)(3.0), 6 * v)
    first, second = (program_of(conditions, params={"kappa": kappa, "a": 1.0}) for kappa in (1.0, 2.0))
    assert first.code == second.code
    assert_allclose(pickle.loads(pickle.dumps(second))(*STATE)[0], [v_x + 4 * v])


def test_a_wall_knows_its_parameters_and_its_place():
    wall = Wall("p = \N{GREEK SMALL LETTER KAPPA}*pi", at="pi*L/2")
    assert parameters_of(wall, PAIR) == {"a", "kappa", "L"}
    assert parameters_of(Wall(robin, at=2), PAIR) == set()
    assert parameters_of(Wall("u_y = b"), of_functions(["u", "v"])) == {"b"}
    assert_allclose(place_of(wall, {"L": 4}), 2 * np.pi)


def test_a_wall_is_a_value_whose_only_leaf_is_its_place():
    wall = Wall("u = 1", at=2)
    assert repr(wall) == "Wall('u = 1', at=2.0)"
    assert repr(Wall(robin, at="L")) == "Wall(robin, at='L')"
    assert jax.tree.leaves(wall) == [2.0]
    assert jax.tree.leaves(Wall(robin, at="L")) == []
    assert len({wall, Wall("u = 1", at=2.0), pickle.loads(pickle.dumps(wall))}) == 1
    assert wall != Wall("u = 2", at=2.0)
    assert pickle.loads(pickle.dumps(Wall(lambda U, U_x, params: 2 * U))).conditions(3, 0, None) == 6
    assert jax.grad(lambda x: Wall("u = 1", at=x).at ** 2)(3.0) == 6
    assert jax.jit(lambda wall: wall)(wall).at == 2
    with pytest.raises(AttributeError):
        wall.conditions = "u = 2"


def test_a_recorded_function_follows_the_real_numbers_in_params():
    equations = equations_of(PAIR)
    outline = without_function(Wall(robin))
    assert outline == without_function(Wall(lambda U, U_x, params: U))
    assert without_function(Wall("u = 0")) == Wall("u = 0")
    wall = with_recorded_function(outline, program_of(robin), PARAMS)

    def residual(kappa):
        return conditions_of(wall, PAIR, equations, PARAMS | {"kappa": kappa})(*STATE)[0][0]

    assert_allclose(jax.value_and_grad(residual)(3.0), [v_x + 9 * v, 6 * v])
    branching = program_of(lambda U, U_x, params: U if params["kappa"] > 0 else U_x)
    with pytest.raises(je.InputError, match="Use the Wall that you began with"):
        conditions_of(with_recorded_function(outline, branching, PARAMS), PAIR, equations, PARAMS | {"kappa": -1.0})


def marked(error):
    """The part of the text under which the message has its mark."""
    *_, line, mark = str(error.value).split("\n")
    return line[mark.index("^") : len(mark)]


@pytest.mark.parametrize(
    ("text", "message", "place"),
    [
        ("u >= 0", "inequality", ">="),
        ("u = 1; v_x", "has no =", "v_x"),
        ("u, v = 0", "u = v = 0", "u"),
        ("u_x(0) = 1", "at=0", "("),
        ("u(x=0) = 1", "at=0", "="),
        ("u = 1 at x = 0", "at=0", "at"),
        ("u = 1 and v = 0", "comma", "and"),
        ("u' = 0", "as in u_x", "'"),
        ("A.re = 0", r"real\(u\)", "."),
        ("u = (1", "not closed", "("),
    ],
)
def test_a_slip_of_syntax_shows_at_once(text, message, place):
    with pytest.raises(je.InputError, match=message) as error:
        Wall(text)
    assert marked(error) == place


@pytest.mark.parametrize(
    ("system", "text", "message", "place"),
    [
        (PAIR, "u = kapa", "neither an unknown nor given in params. Did you mean kappa", "kapa"),
        (PAIR, "u = b", r"params=\{'b': 1.0\}", "b"),
        (PAIR, "u_x = av", r"write a\*v", "av"),
        (PAIR, "U = 0", "no unknown is left.*Did you mean u", "U = 0"),
        (PAIR, "ux = 0", "write u_x", "ux = 0"),
        (PAIR, "u_n = 0", "-u_x at a left wall", "u_n = 0"),
        (PAIR, "w_x = 0", "w is no unknown.*are u, v", "w_x"),
        (PAIR, "u(0) = 1", "u = 1.*at=0", "u(0)"),
        (PAIR, "u = 0; kappa = 1", "no unknown is left", "kappa = 1"),
        (PAIR, "u = u", "no unknown is left", "u = u"),
        (PAIR, "u = x", "cannot depend on x.*at=0", "x"),
        (PAIR, "u = 1, x = 0", "cannot depend on x.*at=0", "x = 0"),
        (PAIR, "u = sin(t)", "cannot depend on t", "t"),
        (PAIR, "u := 1", "condition on it with =", "u"),
        (PAIR, "u_y = 0", "dim=1", "u_y"),
        (PAIR, "v_x + u_xx = 0", "u_xx is too high for these equations. A wall may use u, u_t, u_x\\.", "u_xx"),
        (PAIR, "v = (u*v_x)_x", "v_xx is too high", "(u*v_x)_x"),
        (BEAM, "u_xxxx = 0", "u_xxxx is too high.*u_xxx\\.", "u_xxxx"),
        (SCHRODINGER, "lap(A) = 0", "A_xx is too high", "lap(A)"),
        (SCHRODINGER, "real(A) = i", "imaginary part", "real(A) = i"),
        (parse("u_t = u_xx - u; spare := b*u"), "u_x = 2*spare", "b is neither", "spare"),
    ],
)
def test_a_slip_of_meaning_is_marked(system, text, message, place):
    with pytest.raises(je.InputError, match=message) as error:
        program_of(text, system)
    assert marked(error) == place


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"u": 0},), "one text"),
        ((["u = 0", "v = 0"],), "one text"),
        ((lambda U, params: U,), r"\(U, U_x, params\)"),
        (("u = 0", np.inf), "give the end state"),
        (("u = 0", np.nan), "finite"),
        (("u = 0", [0, 1]), "single number"),
        (("u = 0", None), "real numbers"),
        (("u = 0", "L +"), "expected a number"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(je.InputError, match=message):
        Wall(*arguments)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda U, U_x, params: None, "Check its `return`"),
        (lambda U, U_x, params: "u = 0", "Check its `return`"),
        (lambda U, U_x, params: [U[0] == 1, U[1]], "comparison"),
        (lambda U, U_x, params: 1j * U, "complex"),
        (lambda U, U_x, params: U[2], "past the end"),
        (lambda U, U_x, params: params["b"] * U, "KeyError"),
        (lambda U, U_x, params: np.exp(U), "jax.numpy"),
    ],
)
def test_a_slip_in_a_function_is_located(function, message):
    with pytest.raises(je.InputError, match=f"test_wall_conditions.py.*{message}"):
        program_of(function)


def constraints_of(system, params=None):
    program = hidden_constraints(system, equations_of(system), params)
    assert program.shapes == [(len(system.typed.pde.added_rates),)]
    U, dU, place = random_state(system)
    return program(U, dU)[0], U, dU, place


def test_equations_without_added_modes_hide_nothing():
    for system in (PAIR, BEAM, of_functions(None)):
        assert hidden_constraints(system, equations_of(system), PARAMS) is None


def test_a_wave_equation_hides_the_definition_of_its_velocity():
    values, U, dU, place = constraints_of(parse("u_tt + a*u_t = u_xx + f(u); f(u) := u - u^3"), PARAMS)
    assert_allclose(values, [dU[0, 0] - U[place["u_t"]]])
    values, U, dU, place = constraints_of(parse("u_t = a*v; v_t = u_xx - sin(u)"), PARAMS)
    assert_allclose(values, [dU[0, 0] - 1.5 * U[place["v"]]])


FLOW = "u_t + (u^2)_x + (u*v)_y + p_x = lap(u); v_t + (u*v)_x + (v^2)_y + p_y = lap(v); u_x + v_y = 0"


def test_incompressible_flow_hides_its_divergence():
    values, _, dU, place = constraints_of(parse(FLOW))
    assert_allclose(values, [dU[1, place["u"]] + dU[2, place["v"]]])


def test_a_constraint_that_is_differentiated_twice_gives_two_conditions_with_the_systems_rate():
    typed = parse("u_t = v; v_t = w; w_t = -u_xxxx").typed
    values, U, dU, place = constraints_of(of_text(typed._replace(rate=Fraction(-3))))
    first = dU[0, place["u"]] - U[place["v"]]
    its_slope = dU[0, place["u_x"]] - dU[1, place["v"]]
    assert_allclose(values, [first, its_slope + 3 * first, dU[0, place["v"]] - U[place["w"]]])


def test_a_squared_laplacian_hides_the_definition_of_a_second_derivative_along_the_wall():
    values, U, dU, place = constraints_of(parse("u_t = -lap(lap(u)) - u", dim=2))
    assert_allclose(values, [dU[3, place["u"]] - U[place["u_yy"]]])
    rewritten = parse("u_t = -lap(w) - u; w = lap(u)", dim=2)
    assert hidden_constraints(rewritten, equations_of(rewritten), None) is None
