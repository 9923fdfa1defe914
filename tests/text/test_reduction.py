"""Random equations: the reduced system against Python's own reading of the same text."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.text.reduction import RATE

from by_python import Arithmetic, residuals

PARAMS = {"a": 0.7, "b": 1.3}
SHAPE = (20, 32, 20)
"""Of a periodic grid in t, x and y."""


def random_text(rng):
    """Each equation has a highest derivative of its own unknown, and random terms of lower order."""
    names = "uv"[: rng.integers(1, 3)]
    orders = {name: rng.integers(1, 5) for name in names}
    is_planar = rng.random() < 0.4
    in_time = {name: rng.choice(["t", "t", "tt", "xxt", ""][: 4 + (name == "v")]) for name in names}

    def factor():
        u, v = rng.choice(list(names), 2)
        return rng.choice(
            ["a", "2", u, f"{u}^2", f"exp({u})", f"(2 + {u}*{v})", f"1/(3 + {u})", f"(2 + {u})^b", f"sin({v})"]
        )

    def lower_term():
        name = rng.choice(list(names))
        letters = "x" * rng.integers(orders[name])
        letters += rng.choice(["", "y", "yy", "yyyy"][: 3 + (len(letters) < orders[name] - 1)]) if is_planar else ""
        letters += "t" * bool(in_time[name] == "tt" and letters.count("x") < orders[name] - 1 and rng.random() < 0.5)
        cut = rng.integers(len(letters) + 1)
        inner = f"{factor()}*{name}" + (f"_{letters[:cut]}" if cut else "")
        if letters[cut:]:
            return f"({inner})_{letters[cut:]}"
        return f"{inner}*{name}_x" if orders[name] > 1 and rng.random() < 0.3 else inner

    lines = []
    for name in names:
        highest = rng.choice(["b*{}_x{}", "((2 + u^2)*{0})_x{1}", "(3 + u)*{}_x{}"]).format(
            name, "x" * (orders[name] - 1)
        )
        terms = [highest, *(lower_term() for _ in range(rng.integers(1, 4)))]
        terms += [f"{rng.choice(['', 'a*', '(2 + u)*'])}{name}_{in_time[name]}"] * bool(in_time[name])
        terms = list(rng.permutation(terms))
        cut = rng.integers(len(terms))
        lines.append(f"{' + '.join(terms[cut:])} = {' - '.join(terms[:cut]) or 0}")
    return "\n".join(rng.permutation(lines)), list(names), 1 + is_planar


class Periodic(Arithmetic):
    def __init__(self, value):
        self.value = value

    def d(self, letters):
        return Periodic(derivative(self.value, [letters.count(own) for own in "txy"]))

    def apply(self, function, _):
        return Periodic(function(self.value))

    def __add__(self, other):
        return Periodic(self.value + getattr(other, "value", other))

    def __mul__(self, other):
        return Periodic(self.value * getattr(other, "value", other))


def derivative(values, orders):
    k = np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in SHAPE), indexing="ij")
    return np.fft.ifftn(np.fft.fftn(values) * np.prod([(1j * own) ** order for own, order in zip(k, orders)], 0)).real


class PlaneWave(Arithmetic):
    """A constant, plus a small multiple of exp(rates . (t, x, y)) that is linear in each unknown."""

    def __init__(self, rates, value, change):
        self.rates, self.value, self.change = rates, value, change

    def d(self, letters):
        return PlaneWave(self.rates, 0.0, self.change * np.prod([self.rates["txy".index(own)] for own in letters]))

    def apply(self, function, slope):
        return PlaneWave(self.rates, function(self.value), slope(self.value) * self.change)

    def __add__(self, other):
        return PlaneWave(
            self.rates, self.value + getattr(other, "value", other), self.change + getattr(other, "change", 0)
        )

    def __mul__(self, other):
        value = getattr(other, "value", other)
        return PlaneWave(self.rates, self.value * value, self.change * value + self.value * getattr(other, "change", 0))


def drawn(seed):
    """About one draw in thirty has a mixed derivative beyond the stated limit, and is drawn again."""
    rng = np.random.default_rng(seed)
    text, names, dim = random_text(rng)
    try:
        return rng, text, names, je.System.parse(text, dim, names)
    except je.InputError as error:
        assert dim > 1 and seed < 2000 and "mixed derivative" in str(error)
        return drawn(seed + 1000)


SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 200))]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_reduced_system_has_the_residual_of_the_text(seed):
    """Or that residual with d/dx - RATE applied to it, a few times. Those of the added equations are 0."""
    rng, text, names, system = drawn(seed)
    pde = system.typed.pde
    grid = np.stack(np.meshgrid(*(2 * np.pi * np.arange(size) / size for size in SHAPE), indexing="ij"), -1)
    waves = np.array([[1, 1, 0], [0, 1, 1], [1, -1, 1]]) * [1, 1, pde.dim > 1]
    fields = [0.3 + 0.05 * np.sin(grid @ waves.T + 6 * rng.random(3)).sum(-1) for _ in names]
    expected = [own.value for own in residuals(text, dict(zip(names, map(Periodic, fields))), PARAMS, pde.dim)]

    U = np.stack([derivative(fields[jet.unknown], jet.orders) for jet in pde.jets], -1)
    laws = [system.conserved, system.flux, system.viscosity, system.source or (lambda U, _: 0 * U)]
    values = jax.jit(jax.vmap(lambda own: [law(own, PARAMS) for law in laws]))(U.reshape(-1, len(pde.jets)))
    density, flux, viscosity, source = (np.moveaxis(own, 0, -1).reshape(*own.shape[1:], *SHAPE) for own in values)
    directions = np.eye(3, dtype=int)
    slopes = np.array(
        [[derivative(own, axis) for own in np.moveaxis(U, -1, 0)] for axis in directions[1 : 1 + pde.dim]]
    )
    total_flux = flux - np.einsum("jkab...,kb...->ja...", viscosity, slopes)
    for index, row in enumerate(pde.rows):
        terms = [derivative(own, axis) for own, axis in zip([density[index], *total_flux[:, index]], directions)]
        found = sum(terms) - source[index]
        candidates = [0 * found if row.origin is None else expected[row.origin]]
        for _ in range(4):
            candidates.append(derivative(candidates[-1], directions[1]) - float(RATE.value) * candidates[-1])
        size = max(abs(own).max() for own in (*terms, source[index]))
        assert min(abs(found - sign * own).max() for own in candidates for sign in (1, -1)) <= 1e-6 * size, text


@pytest.mark.parametrize("seed", SEEDS)
def test_the_reduced_system_has_the_dispersion_relation_of_the_text(seed):
    """The determinants of the two symbols differ by a power of (i k - RATE), which is never 0."""
    rng, text, names, system = drawn(seed)
    state = np.append(rng.uniform(0.2, 0.8, len(names)), np.zeros(len(system.added)))
    dim = system.typed.pde.dim
    laws = [system.conserved, system.flux, system.source or (lambda U, _: 0 * U)]
    (A0, A, dg), B = jax.jit(lambda U: ([jax.jacfwd(own)(U, PARAMS) for own in laws], system.viscosity(U, PARAMS)))(
        state
    )
    powers = []
    for lam, *k in rng.normal(size=(3, 3)):
        rates = np.array([lam + 0.3j, *(1j * np.array(k))])
        s = rates[1 : 1 + dim]
        reduced = (
            rates[0] * np.asarray(A0) + np.tensordot(s, A, 1) - np.tensordot(np.outer(s, s), B, 2) - np.asarray(dg)
        )
        fields = {name: PlaneWave(rates, value, unit) for name, value, unit in zip(names, state, np.eye(len(names)))}
        ratio = np.linalg.det(reduced) / np.linalg.det([own.change for own in residuals(text, fields, PARAMS, dim)])
        factor = s[0] - float(RATE.value)
        powers.append(round(np.log(abs(ratio)) / np.log(abs(factor))))
        assert_allclose((ratio / factor ** powers[-1]) ** 2, 1, rtol=1e-8, err_msg=text)
    assert len(set(powers)) == 1
