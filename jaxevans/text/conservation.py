"""An equation in the form  density_t + sum_j flux^j_j + rest = 0,  with as much as possible under a derivative.

What the user wrote as (...)_x stays so. Other terms are integrated by parts, so that u u_x becomes (u^2 / 2)_x.
"""

from fractions import Fraction

from .algebra import (
    NO_ORDERS,
    ZERO,
    Expression,
    Jet,
    Monomial,
    Orders,
    T,
    X,
    Y,
    Z,
    change,
    expanded,
    jets_of,
    raised,
    symbol,
    term,
    total,
)
from .integrals import antiderivative, divisors
from .jumps import exact_derivatives, has_jump

REST = 4
Balance = tuple[Expression, ...]
"""What stands under the derivative in t, x, y and z, and then the `REST`."""


def rank(jet: Jet) -> tuple[int, int, Orders]:
    return jet.order, jet.unknown, jet.orders


def linear_factor(monomial: Monomial) -> Jet | None:
    """Its jet of the highest rank, if that is a derivative in which it is linear."""
    top = max(jets_of(monomial), key=rank, default=None)
    if top is None or not top.order or (top, 1) not in monomial:
        return None
    return None if top in jets_of(without(monomial, top)) else top


def without(monomial: Monomial, jet: Jet) -> Monomial:
    return tuple(factor for factor in monomial if factor != (jet, 1))


def in_conservation_form(equation: dict[Orders, Expression]) -> Balance:
    """From a sum of derivatives that have not been carried out."""
    parts: list[list[Expression]] = [[] for _ in range(REST + 1)]
    for orders, inside in equation.items():
        # Terms are differentiated together, since their jumps may cancel.
        pending: dict[tuple[int, Orders], list[Expression]] = {}
        for monomial, coefficient in inside.terms.items():
            own = term(monomial, coefficient)
            if any(orders) and not own.jets:
                continue
            outer, inner = _outer_derivative(orders, monomial)
            if outer == REST:
                parts[REST].append(own)
            elif min(inner) >= 0:
                pending.setdefault((outer, inner), []).append(own)
            else:  # it is a constant times a derivative, which gives the outer one
                (jet,) = own.jets
                moved = Jet(jet.unknown, tuple(map(sum, zip(jet.orders, inner))))
                parts[outer].append(term(without(monomial, jet), coefficient) * symbol(moved))
        for (outer, inner), terms in pending.items():
            parts[outer].append(exact_derivatives(total(terms), inner))
    integrated = _by_parts(total(parts[REST]))
    return tuple(total([*own, more]) for own, more in zip([*parts[:REST], []], integrated))


def _outer_derivative(orders: Orders, monomial: Monomial) -> tuple[int, Orders]:
    """The direction of the one that is taken last, and the others. Those in t, y and z leave fewer unknowns to add."""
    jet = linear_factor(monomial)
    whole = orders
    if jet and jets_of(monomial) == {jet}:
        is_viscous_flux = sum(orders) == jet.order == 1 and not jet.orders[T]
        whole = orders if is_viscous_flux else tuple(map(sum, zip(orders, jet.orders)))
    outer = next((direction for direction in (T, Y, Z, X) if whole[direction]), REST)
    return outer, raised(orders, outer, -1)


def _by_parts(rest: Expression) -> Balance:
    """All of it, if that leaves no derivative behind. Otherwise only the steps that spare an unknown."""
    has_derivatives = [any(jet.order for jet in jets_of(monomial)) for monomial in rest.terms]
    plain = Expression(item for item, own in zip(rest.terms.items(), has_derivatives) if not own)
    moving = Expression(item for item, own in zip(rest.terms.items(), has_derivatives) if own)
    found = _integrated(expanded(moving), is_thorough=True)
    if found[REST].has_derivatives:
        found = _integrated(moving, is_thorough=False)
    return (*found[:REST], found[REST] + plain)


def _integrated(rest: Expression, is_thorough: bool) -> Balance:
    """Each step takes a term of the highest rank away, and leaves only terms of lower rank."""
    parts = [ZERO] * REST
    kept: set[Monomial] = set()
    harmless = divisors(rest)
    while tops := {own: jet for own in rest.terms if own not in kept and (jet := linear_factor(own))}:
        monomial = max(tops, key=lambda own: rank(tops[own]))
        jet = tops[monomial]
        whole = term(monomial, rest.terms[monomial])
        steps = []
        for direction in (T, X, Y, Z):
            if found := _step(without(monomial, jet), rest.terms[monomial], jet, direction, harmless):
                integral, left_over = found
                if is_thorough or jet.order > 1 or not left_over:
                    steps.append((rest - whole - left_over, direction, integral))
        if steps:
            rest, direction, integral = min(steps, key=lambda step: len(step[0].terms))
            parts[direction] += integral
        else:
            kept.add(monomial)
    return (*parts, rest)


def _step(
    factor: Monomial, coefficient: Fraction, jet: Jet, direction: int, harmless: set[object]
) -> tuple[Expression, Expression] | None:
    """An expression whose derivative is this multiple of the jet, and what else that derivative holds.

    It divides only by what is `harmless`, since the equation does so itself.
    """
    if not jet.orders[direction]:
        return None
    lower = jet.raised(direction, -1)
    if any(rank(other.raised(direction)) >= rank(jet) for other in jets_of(factor) - {lower}):
        return None
    varying = tuple(own for own in factor if lower in jets_of((own,)))
    fixed = term(tuple(own for own in factor if own not in varying), coefficient)
    integral = antiderivative(fixed, varying, lower, harmless)
    if integral is None or has_jump(integral):
        return None
    return integral, change(integral, lambda own: ZERO if own == lower else symbol(own.raised(direction)))


def damped_derivative(balance: Balance, rate: Expression) -> Balance:
    """d/dx - rate, applied to an equation. The result has the same bounded solutions."""
    slopes = [exact_derivatives(part, raised(NO_ORDERS, X)) for part in balance[:REST]]
    slopes[X] += balance[REST]
    return tuple(slope - rate * part for slope, part in zip([*slopes, ZERO], balance))


def definition_of(jet: Jet) -> Balance:
    """The equation that ties an added unknown to the one below it."""
    if jet.orders[X]:
        return ZERO, symbol(jet.raised(X, -1)), ZERO, ZERO, -symbol(jet)
    return (*in_conservation_form({NO_ORDERS: symbol(jet)})[:REST], -symbol(jet))
