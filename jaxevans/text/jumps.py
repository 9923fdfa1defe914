"""Derivatives that drop no delta function.

The rules of algebra.py differentiate each branch of a `where` or a `sign` by itself. That is right if the expression is
continuous at each *switch*, where the test of such a choice changes sign. If it jumps there, its derivative holds a
delta function, which no expression stands for. Whether it jumps is found by evaluating it on both sides of the switch,
for many values of the parameters and of the other unknowns.
"""

from functools import lru_cache

import numpy as np

from .algebra import Atom, Call, Expression, Jet, Orders, Parameter, calls_in, derivative, parameters_in, within
from .evaluation import Evaluation

DRAWS = 48
GRID = np.concatenate([-np.geomspace(1e12, 1e-12, 97), np.geomspace(1e-12, 1e12, 97)])
"""Values of one unknown, between which a switch is looked for."""
HALVINGS = 60
DISTANCES = np.array([1e-11, 1e-7, 0.1])
"""From a switch, relative to its own distance from 0. Only a jump makes the same difference at the first two."""
ROUNDING = 1e-9
"""A smaller jump, relative to the values at the last distance, is rounding error."""
POLE = 5
"""Values that grow by this factor between the first two distances have no bound."""
LARGE_EXPONENT = 12.3
"""A parameter in an exponent gets this value. If the user's is too small for abs(u)^p, the laws are infinite at 0."""


class DroppedDelta(ArithmeticError):
    """The derivative of an expression that jumps was needed."""


def exact_derivatives(expression: Expression, orders: Orders) -> Expression:
    for direction, order in enumerate(orders):
        for _ in range(order):
            if has_jump(expression):
                raise DroppedDelta
            expression = derivative(expression, direction)
    return expression


@lru_cache(maxsize=256)
def has_jump(expression: Expression) -> bool:
    """If that cannot be ruled out."""
    choices = [own for own in calls_in(expression) if _may_jump(own)]
    return any(_jumps_at(test, expression) for test in dict.fromkeys(own.arguments[0] for own in choices))


def _may_jump(choice: Call) -> bool:
    if choice.function not in ("where", "sign") or not choice.arguments[0].jets:
        return False
    if choice.function == "sign":
        return True
    test, first, second = choice.arguments
    is_max_or_min = test in (first - second, second - first)
    return not is_max_or_min


@np.errstate(all="ignore")
def _jumps_at(test: Expression, expression: Expression) -> bool:
    # Terms without this switch could only hide a small jump.
    terms = [Expression([item]) for item in expression.terms.items()]
    holders = [own for own in terms if any(test in inner.arguments[:1] for inner in calls_in(own))]
    part = Expression(item for own in holders for item in own.terms.items())
    values = _draws(part)
    outcomes = np.concatenate([_differs_across(test, part, jet, values) for jet in sorted(test.jets)])
    return bool(outcomes.any()) or not len(outcomes)


def _draws(expression: Expression) -> dict[Atom, np.ndarray]:
    """A column of values for each parameter and jet. The first half are positive."""
    rng = np.random.default_rng(0)
    values: dict[Atom, np.ndarray] = {}
    atoms: list[Parameter | Jet] = [*sorted(parameters_in(expression)), *sorted(expression.jets)]
    for atom in atoms:
        signs = np.where(np.arange(DRAWS) < DRAWS // 2, 1, rng.choice([-1, 1], DRAWS))
        values[atom] = (signs * np.exp(rng.normal(0, 1.5, DRAWS)))[:, None]
    exponents = [power for own in within(expression) for monomial in own.terms for _, power in monomial]
    for power in exponents:
        if isinstance(power, Expression) and not power.jets:
            values |= dict.fromkeys(parameters_in(power), np.full((DRAWS, 1), LARGE_EXPONENT))
    return values


def _differs_across(test: Expression, part: Expression, jet: Jet, values: dict[Atom, np.ndarray]) -> np.ndarray:
    """For each switch that is met as this jet varies, and beside which the part is defined: whether it jumps there."""
    on_grid = Evaluation(values | {jet: np.tile(GRID, (DRAWS, 1))})(test)
    is_defined = np.isfinite(on_grid[:, :-1] + on_grid[:, 1:])
    draws, places = np.nonzero(np.diff(on_grid > 0) & is_defined)
    others = {atom: column[draws] for atom, column in values.items()}

    def at(expression: Expression, points: np.ndarray) -> np.ndarray:
        return Evaluation(others | {jet: points})(expression) + np.zeros(points.shape)

    low = GRID[places, None]
    high = GRID[places + 1, None]
    starts_positive = at(test, low) > 0
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        is_before = (at(test, middle) > 0) == starts_positive
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)

    offsets = np.where(abs(low) > abs(GRID).min(), abs(low), 1.0) * DISTANCES
    before = at(part, low - offsets)
    after = at(part, low + offsets)
    nearest, near, _ = abs(after - before).T
    size = np.nan_to_num(abs(before[:, -1]), posinf=0) + np.nan_to_num(abs(after[:, -1]), posinf=0)
    is_jump = (nearest > 0.9 * near) & (nearest > ROUNDING * size)
    heights = abs(before) + abs(after)
    is_pole = heights[:, 0] > POLE * heights[:, 1]  # no profile passes it
    return (is_jump & ~is_pole)[np.isfinite(nearest + near)]
