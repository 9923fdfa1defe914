"""Text means what it means on paper, or is refused with a mark under the place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

from literature import CASES
from typed_models import MODELS

parse = je.System.parse
u, a, b = 0.7, 1.3, 2.1


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2u^3", 2 * u**3),
        ("a/b*u", a / b * u),
        ("a/b/u", a / b / u),
        ("-u^2", -(u**2)),
        ("-2^2*u", -4 * u),
        ("u^-a*b", b * u**-a),
        ("u**2/2", u**2 / 2),
        ("a - -u", a + u),
        ("a - (b - u)", a - b + u),
        ("((-u)^2)^0.5", u),
        ("2.*u.^2./a", 2 * u**2 / a),
        ("1e-1*u + .5", 0.1 * u + 0.5),
        ("\u2212u\u00b2 \u2013 a\u00b7u\u207b\u00b9 + 2\u00d7\u03c0", -(u**2) - a / u + 2 * np.pi),
        ("[a + u]*{b - u}^{2}", (a + u) * (b - u) ** 2),
        ("|u - a|*|u| + ||u| - b|", (a - u) * u + b - u),
        ("sech(u)^2 + ln(u) + sqrt(u)", np.cosh(u) ** -2 + np.log(u) + np.sqrt(u)),
        ("where(u >= 0.7, a, b) + where(u > 0.7, 10, 20) + where(u <= a, u, 0) + where(a < u, 100, 0)", a + 20 + u),
        ("log10(u)", np.log10(u)),
        ("max(u, a) - 2*min(u, a)", a - 2 * u),
        ("a*u +  # a comment\n b*(u\n - 1),", a * u + b * (u - 1)),
        ("f(a*u)*g; f(u) := u^2 + b; g := f(1)", ((a * u) ** 2 + b) * (1 + b)),
        ("(u - 0.7)/(1 - exp((0.7 - u)/a)) + u/(exp(u/3) - 1)", a + u / np.expm1(u / 3)),
    ],
)
def test_an_expression_means_what_it_means_on_paper(text, value):
    system = parse(f"u_t = u_xx + {text}")
    assert_allclose(system.source(np.array([u]), {"a": a, "b": b}), [value], rtol=1e-14)
    printed = parse(str(system).rpartition("\n")[0])
    assert_allclose(printed.source(np.array([u]), {"a": a, "b": b}), [value], rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "u_t = u_{xx} + u_x^2",
        "u_t == (u_x)_x + (u_x)**2",
        "u\u209c = u\u2093\u2093 + u\u2093\u00b2",
        "u_t = lap(u) + u_x*u_x.",
    ],
)
def test_derivatives_are_read_in_every_spelling(text):
    assert parse(text).typed.pde.rows == parse("u_t = u_xx + u_x^2").typed.pde.rows


def test_every_other_name_is_a_parameter():
    system = parse("u_t = gamma*E*I*u_xx + lambda*u_plus*e*S*exp*\u03b4*i*x - u")
    assert str(system).endswith("parameters: gamma, E, I, lambda, u_plus, e, S, exp, delta, i, x; space: x")
    assert r"{\gamma}" in system._repr_latex_()


def marked(error):
    """The number of the line, and what stands above the mark."""
    head, line, mark = str(error.value).split("\n")
    return int(head.split(":")[0].removeprefix("line ")), line[mark.index("^") : len(mark)]


@pytest.mark.parametrize(
    ("text", "place", "advice"),
    [
        ("u_t + u u_x = u_xx", "u_x", r"product with \*"),
        ("u_t = u_xx + u(1 - u)", "u(", r"u\*\(\.\.\.\)"),
        ("u_t = u_xx + (1 - u)(u - a)", "(", r"product with \*"),
        ("u_t = u_xx + 1/2u", "u", r"product with \*"),
        ("u_t = u_xx + 1d-3", "d", r"product with \*"),
        ("u_t + uu_x = u_xx", "uu_x", r"write u\*u"),
        ("u_t = u_xx + tnah(u)", "tnah(", "Did you mean tanh"),
        ("u_t = u_xx + sech^2(u)", "(", r"sech\(u\)\^2"),
        ("u_t = \u0394(u)", "\u0394(", "lap"),
        ("u_t = \u2207\u00b2u", "\u2207", "lap"),
        ("u_t = u''", "'", "subscript"),
        ("u_t = \\nu*u_xx", "\\", "LaTeX"),
        ("u_t = u_xx % heat", "%", "#"),
        ("u_t = u_xx + u^2_x", "_x", "two readings"),
        ("u_t = u_xx + u^a_x", "a_x", "two readings"),
        ("u_t = u_xx + u^2^3", "^", "brackets"),
        ("u_t = u_xx + (u - 1", "(", "not closed"),
        ("u_t = u_xx + 0,5*u", ",", "decimal with a point"),
        ("u_t = u_xx + v_x", "v_x", "too few equations"),
        ("u_t = D_x*u_xx", "D_x", "name it without"),
        ("u_t = u_xx + p; p = u^2", "p = u^2", ":="),
        ("u_t = u_t + u_xx", "u_t", "cancel"),
        ("u_t = u_xx + sin(u_t)", "u_t", "not linear"),
        ("u_xx = u", "u_xx = u", "derivative in t"),
        ("u_ttt = u_xx", "u_ttt", "order 2 in t"),
        ("u_t = u_xxxxxxxxxxx", "u_xxxxxxxxxxx", "order 10"),
        ("u_t = u_zz", "u_zz", "rename the direction"),
        ("u_t = u_xxyy", "u_t = u_xxyy", "highest derivatives"),
        ("u_t = u_xx + u/(a - a)", "(a - a)", "divides by zero"),
        ("u_t = u_xx + (9^99)^99*u", "(9^99)^99", "double precision"),
        ("u_t = u_xx + p; p := 2*p", "p", "in terms of itself"),
        ("u_t = u_xx + __import__('os')", "'", "not read"),
    ],
)
def test_a_slip_is_marked_and_the_way_out_is_named(text, place, advice):
    with pytest.raises(je.InputError, match=advice) as error:
        parse(f"# first\n{text}")
    assert marked(error) == (2, place)


@pytest.mark.parametrize(
    ("text", "params", "place", "advice"),
    [
        ("u_t = nu*u_xx - u", None, "nu", "has no value"),
        ("u_t = nu*u_xx - u", {"nuu": 1}, "nu", "check the spelling"),
        ("u_t = uxx - u", None, "uxx", "write u_xx"),
        ("u_t = u_xx - x*u", None, "x", "cannot depend on the place"),
        ("u_t = u_xx - pi*u", {"pi": 3}, "pi", "another meaning"),
        ("u_t = nu*u_xx - u", {"nu": -1}, "u_xx", "ill-posed"),
        ("u_t = u_xx + u_xxxx - u", None, "u_xxxx", "ill-posed"),
        ("u_tt + u_xx = -u", None, "u_xx", "ill-posed"),
        ("u_t = nu*u_xx - u", {"nu": 0}, "u_t = nu*u_xx - u", "leave that term out"),
        ("u_t = u_xx + u*log(u)", None, "u_t = u_xx + u*log(u)", "NaN or infinite"),
    ],
)
def test_a_slip_that_shows_only_with_the_numbers_is_marked_too(text, params, place, advice):
    with pytest.raises(je.InputError, match=advice) as error:
        je.Wave(parse(text), 0, 0, params=params)
    assert marked(error) == (1, place)


def test_other_slips_in_the_numbers():
    burgers = parse("u_t + u*u_x = nu*u_xx")
    for arguments, advice in [
        ((1, -1, 0, {"nu": 1, "mu": 2}), "mu a value, but it is no parameter"),
        ((1, -1, 0, 0.5), "by name"),
        (([1, 0], -1, 0, {"nu": 1}), "the unknowns are u"),
        (({"v": 1}, -1, 0, {"nu": 1}), "unknown name 'v'"),
        ((1, -1, 0, {"nu": -1}), "ill-posed"),
    ]:
        with pytest.raises(je.InputError, match=advice):
            je.Shock(burgers, *arguments)
    with pytest.raises(je.InputError, match=r"Use je\.Wave"):
        je.Shock(parse("u_t + u*u_x + u_xxx = u_xx"), 1, -1)
    with pytest.raises(je.InputError, match="no meaning"):
        je.Shock(parse("u_t + (u^p)_x = u_xx"), 1, -1, params={"p": 2.5})


@pytest.mark.parametrize(
    "text",
    [
        "u_t = u_xx" + " + u" * 6000,
        "u_t = " + "(" * 5000 + "u_xx" + ")" * 5000,
        "u_t = u_xx + " + "-" * 9000 + "(" * 41 + "u" + ")" * 41,
        "u_t = u_xx + p0;" + "".join(f"p{k} := sin(p{k + 1});" for k in range(900)),
        "u_t = u_xx + f0(u); f60(u) := u;" + "".join(f"f{k}(u) := f{k + 1}(2*u)*f{k + 1}(2*u + 1);" for k in range(60)),
        "u_t = u_xx + " + "*".join(f"(a{k} + u_x)" for k in range(60)),
        ";".join(f"u{k}_t = u{k}_xx" for k in range(129)),
    ],
    ids=["length", "nesting", "signs", "names", "functions", "products", "unknowns"],
)
def test_a_text_beyond_a_limit_is_refused(text):
    with pytest.raises(je.InputError, match=r"limit|deep"):
        parse(text)


PIECES = [
    *"+-*/^=(),;_|.#0 \n\u00b2\u2212\u03bb{",
    ":=",
    "_x",
    "_t",
    "_yy",
    "1e9",
    "i",
    "u",
    "lap(",
    "where(",
    "exp",
    ">",
    "\0",
    "\ud800",
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_mangled_text_gets_only_our_own_errors(seed):
    rng = np.random.default_rng(seed)
    texts = [own.text for own in (*CASES.values(), *MODELS.values())]
    read = 0
    for _ in range(600):
        text = texts[rng.integers(len(texts))]
        for _ in range(rng.integers(1, 4)):
            start, other = rng.integers(len(text) + 1, size=2)
            piece = ["", PIECES[rng.integers(len(PIECES))], text[other : other + 6]][rng.integers(3)]
            text = text[:start] + piece + text[start + rng.integers(4) :]
        try:
            system = parse(text, complex=["psi"] * ("psi" in text))
        except je.InputError as error:
            assert str(error).startswith("line ") or "`complex`" in str(error) or "no equation" in str(error)
        else:
            read += 1
            assert system.typed.pde._entries and system._repr_latex_()
            printed = parse(str(system).rpartition("\n")[0], complex=system.typed.complex)
            assert printed.typed.pde.rows == system.typed.pde.rows, text
    assert 20 < read < 500
