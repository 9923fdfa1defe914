"""The text's algebra drops no delta function, divides by no parameter of its own, and misreads no name."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxevans as je
from jaxevans.text import algebra
from jaxevans.text.pde import PDE, Typed

parse = je.System.parse

INTEGRANDS = {
    "exp(b*u)": lambda u, b: jnp.exp(b * u),
    "1/(1 + b*u)": lambda u, b: 1 / (1 + b * u),
    "cos(b*u)": lambda u, b: jnp.cos(b * u),
    "sin(1 + b*u)": lambda u, b: jnp.sin(1 + b * u),
    "exp(u)^b": lambda u, b: jnp.exp(b * u),
    "exp(b*(u - 30))": lambda u, b: jnp.exp(b * (u - 30)),
    "exp(b*u + b^2*u)": lambda u, b: jnp.exp(b * u + b**2 * u),
    "sqrt(2 + b*u)": lambda u, b: jnp.sqrt(2 + b * u),
    "(b*u - 40)^-3": lambda u, b: (b * u - 40) ** -3,
    "u^(b - 1)": lambda u, b: u ** (b - 1),
    "abs(-u)^(b - 1)": lambda u, b: u ** (b - 1),
    "(1 + b*u)^(b - 1)": lambda u, b: (1 + b * u) ** (b - 1),
}


@pytest.mark.parametrize("text", INTEGRANDS)
def test_a_flux_is_the_integral_of_the_speed_for_every_parameter(text):
    """And so is its derivative in the parameter."""
    flux = parse(f"u_t + {text}*u_x = u_xx").flux
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def found(b, end):
        return flux(jnp.array([end]), {"b": b})[0, 0] - flux(jnp.array([0.5]), {"b": b})[0, 0]

    def expected(b, end):
        half = (end - 0.5) / 2
        return half * weights @ INTEGRANDS[text](0.5 + half * (1 + nodes), b)

    b, end = (own.ravel() for own in np.meshgrid([0, 1e-13, -1e-7, 1e-3, -9e-3, 0.011, 0.09, 0.11, 0.7], [3.0, 31.0]))
    both = jax.jit(lambda *given: [jax.vmap(jax.value_and_grad(own))(*given) for own in (found, expected)])
    (value, slope), (right_value, right_slope) = both(b, end)
    assert_allclose(value, right_value, rtol=1e-10)
    assert_allclose(slope, right_slope, rtol=1e-7)


def test_a_shock_whose_speed_law_has_a_parameter_at_zero_is_that_of_burgers():
    shock = je.Shock(parse("u_t + (u + exp(b*u))*u_x = u_xx"), 1, -1, speed=1, params={"b": 0})
    x = np.linspace(-5, 5, 11)
    assert_allclose(je.solve_profile(shock)(x, "u"), -np.tanh(x / 2), atol=1e-8)


def test_a_product_that_is_a_derivative_is_still_seen_to_be_conserved():
    for terms in ("exp(b*(u + v))*(u_x + v_x)", "b*v*exp(b*u)*u_x + exp(b*u)*v_x", "(u + v)^b*(u_x + v_x)"):
        system = parse(f"v_t = v_xx; u_t + {terms} = u_xx")
        assert system.source is None and not system.added


def weak_residual(text, test):
    """Of the reduced equation for u, on u = sinh(x), against a test function."""
    system = parse(text)
    pde = system.typed.pde
    row = [own.origin for own in pde.rows].index(0)

    @jax.jit
    def integrand(x):
        U, slopes = (
            jnp.array([(jnp.sinh, jnp.cosh)[(jet.order + more) % 2](x) for jet in pde.jets]) for more in (0, 1)
        )
        flux = system.flux(U, {})[0] - system.viscosity(U, {})[0, 0] @ slopes
        source = system.source(U, {})[row] if system.source else 0
        return flux[row] * jax.grad(test)(x) + source * test(x)

    return quad(integrand, -7, 7, points=[np.arcsinh(0.3)])[0]


@pytest.mark.parametrize(
    ("term", "jump"),
    [
        ("where(u > 0.3, 1, 0)_x", 1),
        ("(2 + u)*where(u > 0.3, 1, 0)_x", 2.3),
        ("sign(u - 0.3)_x/(2 + u^2)", 2 / 2.09),
        ("cos(u)*(u*sign(0.3 - u))_x - cos(u)*sign(0.3 - u)*u_x", -0.6 * np.cos(0.3)),
    ],
)
def test_the_derivative_of_a_jump_keeps_its_delta_function(term, jump):
    def test(x):
        return jnp.exp(-(x**2))

    found = weak_residual(f"u_t = u_xx - u + {term}", test)  # u_xx - u vanishes
    assert_allclose(found, jump * test(np.arcsinh(0.3)), rtol=1e-7)


def test_a_factor_that_jumps_is_not_moved_under_a_derivative():
    assert parse("u_t = u_xx; v_t = v_xx + where(u > 0, 1, 2)*v_x").source is not None
    assert (
        parse("u_t = where(u > 0, 1, 2)*u_xx").typed.pde.rows
        != parse("u_t = (where(u > 0, 1, 2)*u_x)_x").typed.pde.rows
    )


@pytest.mark.parametrize(
    "term",
    [
        "where(u > a, 1, 0)_xx",
        "abs(u)_xxx",
        "max(u, 300)_xxx",
        "(u + 1e-9*sign(u))_xx",
        "sign(u)_x^2",
        "exp(sign(u - a)_x)",
        "sign(u)*sign(u)_x",
        "(where(u^2 > a, 1, 2)*u_x)_xx",
    ],
)
def test_a_delta_function_that_cannot_be_kept_is_refused(term):
    with pytest.raises(je.InputError, match="delta function"):
        parse(f"u_t = u_xx + {term}")


@pytest.mark.parametrize(
    "term",
    [
        "max(u, a)_xx",
        "log(abs(3 + u))_xxx",
        "(abs(u)*u)_xxx",
        "(abs(u)^p*u)_xxx",
        "(max(u - a, 0)^2)_xxx",
        "where(u > a, exp(-b/(u - a)), 0)_xxx",
        "u*where(u > a, u^2, a*u)_x",
        "(u*sign(u))_xx",
        "(where(a > 0, u, u^2))_xxx",
    ],
)
def test_branches_that_join_are_differentiated(term):
    parse(f"u_t = u_xx + {term}")


@pytest.mark.parametrize(
    "text",
    [
        "u_t = u_xx/Re + Re(u - u^2)*(u - 0.25)",
        "u_t = u_xx + exp*u + exp(1 - u)",
        "u_t = u_xx + f(u); f(sin) := sin(1 - u)",
    ],
)
def test_a_name_that_is_both_a_number_and_a_function_is_refused(text):
    with pytest.raises(je.InputError, match="both as a function"):
        parse(text)


def test_so_it_is_if_the_two_uses_are_in_different_texts():
    with pytest.raises(je.InputError, match="both as a function"):
        je.Wave(parse("u_t = u_xx + Re(u - u^2)"), 1, 0, speed="Re", params={"Re": 4})
    with pytest.raises(je.InputError, match="both as a function"):
        je.Wave(parse("u_t = u_xx/Re + u - u^2"), 1, 0, speed="Re(1 + 1)", params={"Re": 4})


@pytest.mark.parametrize(
    "pair",
    ["\u03c6\u03d5", "\u03b5\u03f5", "\u03b8\u03d1", "\u03c1\u03f1", "\u03c3\u03c2", "\U0001d711\U0001d719", "l\u2113"],
)
def test_letters_that_look_different_are_not_merged(pair):
    with pytest.raises(je.InputError, match="look different"):
        parse(f"u_t = {pair[0]}*u_xx - {pair[1]}*u")
    with pytest.raises(je.InputError, match="look different"):
        parse(f"{pair[0]}_t = {pair[0]}_{{xx}} - {pair[1]}")


def test_forms_of_one_letter_are_merged_and_varpi_is_not_the_number():
    system = parse("\U0001d462_t = \u03d5*u_xx - phi*u + \u00b5*\u03bc*mu*u + \u03d6*u + a\u2081*a1*u")
    assert list(system.typed.pde.parameters) == ["phi", "mu", "varpi", "a1"]


NESTS = {
    "p{k} := p{j}*(1 - p{j})": lambda p: p * (1 - p),
    "p{k} := sin(p{j}) + cos(p{j})/2": lambda p: jnp.sin(p) + jnp.cos(p) / 2,
    "p{k} := max(p{j}, 1 - p{j}^2)": lambda p: jnp.maximum(p, 1 - p**2),
    "p{k} := where(u > 0, p{j}, 2*p{j})": lambda p: p,
}


@pytest.mark.parametrize("definition", NESTS)
@pytest.mark.parametrize("term", ["{}", "({})_xx", "{}*u_x"])
def test_nested_definitions_take_work_in_proportion_to_their_number(definition, term):
    def work(count):
        lines = [definition.format(k=k + 1, j=k) for k in range(count)]
        text = "\n".join(["p0 := u", *lines, f"u_t = u_xx + {term.format(f'p{count}')}"])
        with algebra.limited_work():
            pde = PDE(Typed(text, None, None, (), 128))
            assert pde._entries and not pde._roots
            return algebra.MAX_WORK - algebra._work_left.get(), pde

    assert work(26)[0] < 12 * work(13)[0]


@pytest.mark.parametrize("definition", NESTS)
def test_nested_definitions_have_their_value(definition):
    count = 24 if "max" in definition else 36
    lines = [definition.format(k=k + 1, j=k) for k in range(count)]
    system = parse("\n".join(["p0 := u", *lines, f"u_t = u_xx + p{count}"]))
    expected = 0.3
    for _ in range(count):
        expected = NESTS[definition](expected)
    assert_allclose(system.source(np.array([0.3]), {}), [expected], rtol=1e-10)


def test_nested_functions_are_read_once_for_each_argument():
    lines = [f"f{k + 1}(v) := f{k}(v) + f{k}(v)/2" for k in range(36)]
    system = parse("\n".join(["f0(v) := v", *lines, "u_t = u_xx + f36(u)"]))
    assert_allclose(system.source(np.array([1.0]), {}), [1.5**36], rtol=1e-14)
