"""Steady states beside walls, and their eigenvalues, by Chebyshev collocation. It shares no code with jaxevans.

Equations and conditions are sums of products, such as "u_t + u*u_x = nu*u_xx", with blanks around + and -.
They are linearised by the product rule, for perturbations exp(lam t + i xi y).
An unknown of order m in x has m more coefficients than there are Gauss points, so conditions replace no equation.
"""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_legendre

SHIFT = 2.345  # the eigenvalues are those of the inverse of (operator - SHIFT)
LARGEST = 1e6  # beyond this, an eigenvalue is lost in the rounding of that inverse


class Unresolved(Exception):
    """The numbers cannot be trusted."""


class Jet(NamedTuple):
    """An unknown, with its numbers of derivatives."""

    name: str
    x: int
    y: int
    t: int


class Product(NamedTuple):
    factor: float
    powers: list[tuple[Jet, float]]


def sums_of(text, params):
    """For each equation of the text, the products that add up to 0. A name that is not in `params` is an unknown."""

    def product(term, factor):
        powers = []
        for base, _, power in (each.partition("^") for each in term.split("*")):
            power = float(params.get(power, power or 1))
            if base in params or base[0].isdigit():
                factor *= float(params.get(base, base)) ** power
            else:
                name, _, subscript = base.partition("_")
                powers.append((Jet(name, *map(subscript.count, "xyt")), power))
        return Product(factor, powers)

    def products(side, sign):
        terms = re.split(r" \+ | (?=- )", side.strip())
        return [product(term.lstrip("- "), -sign if term.startswith("-") else sign) for term in terms]

    equations = [equation.split("=") for equation in text.split(";")]
    return [products(left, 1) + products(right, -1) for left, right in equations]


def steady_value(products, jets):
    """The sum, where `jets[name][k]` is the k-th derivative in x, and nothing depends on y or t."""
    total = 0.0
    for factor, powers in products:
        for jet, power in powers:
            factor = factor * (0.0 if jet.y or jet.t else jets[jet.name][jet.x]) ** power
        total = total + factor
    return total


def linear_terms(products, jets, xi):
    """Each jet of the perturbation, with its coefficient in the linearised sum."""
    for factor, powers in products:
        for index, (jet, power) in enumerate(powers):
            others = [*powers[:index], (jet, power - 1), *powers[index + 1 :]]
            coefficient = steady_value([Product(factor * power, others)], jets)
            yield jet, coefficient * (1j * xi) ** jet.y if jet.y else coefficient


def orders_of(equations):
    """The order in x of each unknown."""
    jets = [jet for products in equations for _, powers in products for jet, _ in powers]
    return {jet.name: max(other.x for other in jets if other.name == jet.name) for jet in jets}


def constant_jets(state):
    return {name: [value, 0, 0, 0, 0] for name, value in state.items()}


def essential_edge(equations, state, xi):
    """The largest growth rate of a constant state, at a sample of wave numbers."""
    k = np.sinh(np.linspace(-5, 5, 401))
    symbols = np.zeros((2, len(k), len(state), len(state)), complex)
    for row, products in enumerate(equations):
        for jet, coefficient in linear_terms(products, constant_jets(state), xi):
            symbols[jet.t, :, row, list(state).index(jet.name)] += coefficient * (1j * k) ** jet.x
    return np.linalg.eigvals(-np.linalg.solve(symbols[1], symbols[0])).real.max()


@cache
def _gauss_points(count):
    return roots_legendre(count)[0]


@cache
def _differentiation(size):
    return np.vstack([chebyshev.chebder(np.eye(size)), np.zeros(size)])


class Grid(NamedTuple):
    """From `start` to `start + length`, which may be leftwards. With a `width`, even in log(width + distance)."""

    points: int
    start: float
    length: float
    width: float | None = None

    @property
    def ends(self):
        return np.sort([self.start, self.start + self.length])

    @property
    def x(self):
        share = (1 + _gauss_points(self.points)) / 2
        if self.width is None:
            return self.start + self.length * share
        return self.start + np.sign(self.length) * self.width * np.expm1(self._stretch * share)

    @property
    def _stretch(self):
        return np.log1p(abs(self.length) / self.width)

    def basis(self, x, size, order=0):
        """The first `size` Chebyshev polynomials at x, and their derivatives in x up to `order`."""
        D = _differentiation(size)
        if self.width is None:
            values = chebyshev.chebvander(2 * (x - self.start) / self.length - 1, size - 1)
            return [values @ np.linalg.matrix_power(2 * D / self.length, k) for k in range(order + 1)]
        # With z = width + distance, z^k (d/dz)^k is the falling factorial of d/d(log z).
        z = self.width + abs(x - self.start)
        derivatives = [chebyshev.chebvander(2 * np.log(z / self.width) / self._stretch - 1, size - 1)]
        for k in range(order):
            step = derivatives[-1] @ (2 * D / self._stretch) - k * derivatives[-1]
            derivatives.append(np.sign(self.length) * step / z[:, None])
        return derivatives


class Collocation:
    """The equations on a grid, with conditions at its left and right ends. A solution is a vector of coefficients."""

    def __init__(self, equations, left, right, grid):
        self.grid = grid
        self.orders = orders_of(equations)
        edges = np.cumsum([0] + [grid.points + order for order in self.orders.values()])
        self.columns = {name: slice(*pair) for name, pair in zip(self.orders, zip(edges, edges[1:]))}
        self.size = edges[-1]
        places = [(equations, grid.x), (left, grid.ends[:1]), (right, grid.ends[1:])]
        self.places = [(sums, self._bases(x), len(x)) for sums, x in places]

    def _bases(self, x):
        return {name: self.grid.basis(x, self.grid.points + order, order) for name, order in self.orders.items()}

    def values(self, solution, x):
        return {name: basis[0] @ solution[self.columns[name]] for name, basis in self._bases(x).items()}

    def _fit(self, function):
        values, solution = function(self.grid.x), np.zeros(self.size)
        basis = self.grid.basis(self.grid.x, self.grid.points)[0]
        for name, columns in self.columns.items():
            solution[columns][: self.grid.points] = np.linalg.solve(basis, values[name])
        return solution

    def _linearised(self, solution, xi):
        """The residual, and the matrices A and B of the perturbation's (A + lam B) w = 0."""
        residual, matrices = np.zeros(self.size), np.zeros((2, self.size, self.size), complex if xi else float)
        row = 0
        for sums, bases, count in self.places:
            jets = {name: [each @ solution[self.columns[name]] for each in basis] for name, basis in bases.items()}
            for products in sums:
                rows, row = slice(row, row + count), row + count
                residual[rows] = steady_value(products, jets)
                for jet, coefficient in linear_terms(products, jets, xi):
                    if xi or not jet.y:
                        block = np.reshape(coefficient, (-1, 1)) * bases[jet.name][jet.x]
                        matrices[jet.t, rows, self.columns[jet.name]] += block
        assert row == self.size, "the conditions must be as many as the orders add up to"
        return residual, *(matrices if matrices.imag.any() else matrices.real)

    def solve(self, start, steps=12):
        """Newton's method from `start`, which is a function from x to a dict of values."""
        solution = self._fit(start)
        for _ in range(steps):
            with np.errstate(invalid="ignore"):
                residual, jacobian, _ = self._linearised(solution, 0)
            step = np.linalg.solve(jacobian, residual)
            solution = solution - step
            if not abs(step).max() < 10:
                break
            if abs(step).max() < 1e-10:
                return solution
        raise Unresolved("Newton's method fails")

    def eigenvalues(self, solution, xi):
        """By falling real part."""
        _, A, B = self._linearised(solution, xi)
        rows = len(self.orders) * self.grid.points
        inverses = np.linalg.eigvals(B[:rows] @ np.linalg.solve(A + SHIFT * B, np.eye(self.size, rows)))
        eigenvalues = SHIFT - 1 / inverses[abs(inverses) > 1 / LARGEST].astype(complex)
        return eigenvalues[np.argsort(-eigenvalues.real)]
