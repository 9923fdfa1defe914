"""From equations of any order to the form  f0(U)_t + sum_j f^j(U)_j = sum_jk (B^jk(U) U_k)_j + g(U).

U holds the user's unknowns, and then as few of their derivatives as it takes. docs/mathematics.md has the method:

1. Derivatives are added to U until every term fits the form. Each brings the equation that defines it.
2. The rows that multiply U' in the profile equation must be independent. If some are not, and have viscosity, then the
   derivatives in that are added too.
3. If they have none, they hide a constraint C = 0, such as u_t = v. It is replaced by C_x = RATE C, which has no
   other bounded solution. That adds one mode, which grows in x whatever lam is, and so changes no spectrum.
"""

import zlib
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from .algebra import ZERO, Expression, Jet, Parameter, T, X, Y, Z, jets_of, number, slope_in, symbol, term, total
from .conservation import REST, Balance, damped_derivative, definition_of, linear_factor, rank, without

RATE = number(Fraction(19, 8))
"""Any number would serve. This one is of the size of the rates in scaled equations, and unlikely to equal one.
equations/added_modes.py takes another where it does not fit."""
MOST_DERIVATIVES = 4
"""Of one constraint. Incompressible flow takes one."""
PRIME = 2**61 - 1
"""Ranks are found exactly, at a point in general position, modulo this."""


class Row(NamedTuple):
    """One equation of the form."""

    density: Expression
    fluxes: tuple[Expression, ...]
    viscosity: dict[tuple[int, int, Jet], Expression]
    """By the directions j and k, and the unknown."""
    source: Expression
    origin: int | None
    """The user's real equation that it stands for. None if it defines an added unknown."""

    @property
    def is_viscous(self) -> bool:
        return any(X in key[:2] for key in self.viscosity)


class Constraint(NamedTuple):
    """An equation as it stood before it was differentiated."""

    balance: Balance
    origin: int | None
    """As for a `Row`."""


class Reduced(NamedTuple):
    unknowns: list[Jet]
    rows: list[Row]
    """Those without viscosity in x come first."""
    constraints: tuple[Constraint, ...] = ()
    """One for each added mode."""


class Irreducible(Exception):
    """The arguments are the user's real equations that are to blame."""


class TooManyUnknowns(Exception):
    pass


def reduced(equations: Sequence[Balance], most_unknowns: int, rate: Expression = RATE) -> Reduced:
    """There are as many equations as real unknowns."""
    unknowns = [Jet(index) for index in range(len(equations))]
    balances = list(equations)
    differentiated: list[int] = []
    replaced: list[Constraint] = []
    while len(unknowns) <= most_unknowns:
        origins = [*range(len(equations)), *[None] * (len(balances) - len(equations))]
        fitted = [_fitted(balance, origin, unknowns) for balance, origin in zip(balances, origins)]
        rows = [row for row, _ in fitted]
        lacking = set().union(*(own for _, own in fitted))
        if not lacking:
            dependent = _dependent([_leading_coefficients(row, unknowns) for row in rows])
            if not dependent:
                return _in_order(unknowns, rows)._replace(constraints=tuple(replaced))
            lacking = {jet.raised(k) for own in dependent for j, k, jet in rows[own].viscosity if X in (j, k)}
        if lacking:
            for jet in _with_lower_ones(max(lacking, key=rank)):
                if jet not in unknowns:
                    unknowns.append(jet)
                    balances.append(definition_of(jet))
            continue
        constraints = [own for own in dependent if not unknowns[own].orders[X]]
        differentiated += constraints
        if any(differentiated.count(own) > MOST_DERIVATIVES for own in constraints):
            raise Irreducible(*sorted({own for own in differentiated if own < len(equations)}))
        for own in constraints:
            replaced.append(Constraint(balances[own], origins[own]))
            balances[own] = damped_derivative(balances[own], rate)
    raise TooManyUnknowns


def _with_lower_ones(jet: Jet) -> list[Jet]:
    """In x, from the lowest up."""
    return [jet.raised(X, -lower) for lower in range(jet.orders[X], -1, -1)]


def _fitted(balance: Balance, origin: int | None, unknowns: list[Jet]) -> tuple[Row, set[Jet]]:
    """The row, and the jets that it needs among the unknowns and lacks."""
    known = set(unknowns)
    needed = set(balance[T].jets | balance[REST].jets)
    fluxes = []
    viscosity: dict[tuple[int, int, Jet], Expression] = {}
    for j in (X, Y, Z):
        inviscid = []
        for monomial, coefficient in balance[j].terms.items():
            top = linear_factor(monomial)
            directions = [k for k in (Z, Y, X) if top and top not in known and top.orders[k]]
            if top is None or not directions:
                needed |= jets_of(monomial)
                inviscid.append(term(monomial, coefficient))
                continue
            k = next((own for own in directions if top.raised(own, -1) in known), directions[0])
            key = j, k, top.raised(k, -1)
            needed |= {key[2], *jets_of(without(monomial, top))}
            viscosity[key] = viscosity.get(key, ZERO) - term(without(monomial, top), coefficient)
        fluxes.append(total(inviscid))
    return Row(balance[T], tuple(fluxes), viscosity, -balance[REST], origin), needed - known


def _leading_coefficients(row: Row, unknowns: list[Jet]) -> dict[int, int]:
    """Its row of the matrix that multiplies U' in the profile equation, at a point in general position."""
    if row.is_viscous:
        entries = {jet: own for (j, k, jet), own in row.viscosity.items() if j == k == X}
    else:
        flux = row.fluxes[0] - symbol(Parameter(" speed")) * row.density
        entries = {jet: slope_in(flux, jet) for jet in flux.jets}
    residues = {unknowns.index(jet): _residue(entry) for jet, entry in entries.items()}
    return {column: residue for column, residue in residues.items() if residue}


def _residue(expression: Expression) -> int:
    """Each atom counts as a variable of its own, and so does each power that is not whole."""
    result = 0
    for monomial, coefficient in expression.terms.items():
        value = coefficient.numerator * pow(coefficient.denominator, -1, PRIME)
        for atom, exponent in monomial:
            base, power = (atom, exponent) if isinstance(exponent, int) else ((atom, exponent), 1)
            value *= pow(zlib.crc32(repr(base).encode()) + 2, power, PRIME)
        result += value
    return result % PRIME


def _dependent(rows: list[dict[int, int]]) -> list[int]:
    """The sparse rows that take part in the first linear dependence, by Gaussian elimination."""
    pivots: dict[int, dict[int, int]] = {}
    for index, entries in enumerate(rows):
        # The negative columns record which rows have been combined.
        row = entries | {-1 - index: 1}
        while (column := max(row)) in pivots:
            factor = row[column] * pow(pivots[column][column], -1, PRIME)
            changed = {own: (row.get(own, 0) - factor * entry) % PRIME for own, entry in pivots[column].items()}
            row = {own: entry for own, entry in (row | changed).items() if entry}
        if column < 0:
            return sorted(-1 - own for own in row)
        pivots[column] = row
    return []


def _in_order(unknowns: list[Jet], rows: list[Row]) -> Reduced:
    """As one would write them by hand: each equation in the place of its last unknown, with a positive density."""

    def place(row: Row) -> int:
        users = [jet for jet in row.density.jets if not jet.order]
        return max(map(unknowns.index, users or row.density.jets), default=-1)

    def with_positive_density(row: Row) -> Row:
        slope = slope_in(row.density, unknowns[place(row)])
        if not slope or any(coefficient > 0 for coefficient in slope.terms.values()):
            return row
        viscosity = {key: -own for key, own in row.viscosity.items()}
        return Row(-row.density, tuple(-own for own in row.fluxes), viscosity, -row.source, row.origin)

    return Reduced(
        unknowns, [with_positive_density(own) for own in sorted(rows, key=lambda r: (r.is_viscous, place(r)))]
    )
