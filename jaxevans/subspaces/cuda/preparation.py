"""From a line and its tables to the arrays of a `Scan`. This is set-up, done once for each table in NumPy."""

from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Complex, Int

from ...native.cuda.build import Sizes
from ..crossings import ByTables, Line
from ..native.bases import first_basis
from ..pencil import mirror
from ..problem import sizes_on_pieces
from .arrays import ProblemArrays, Scan, TableArrays

SEGMENTS_AT_A_TIME = 32
"""The room for segments grows in these steps, so that similar problems share a compiled program."""
POWERS_OF_I = np.array([1, 1j, -1, -1j])

_scans: WeakKeyDictionary[ByTables, Scan] = WeakKeyDictionary()


def scan_of(line: Line, tables: tuple[ByTables, ...]) -> Scan:
    """It is kept for as long as the tables are."""
    if tables[0] not in _scans:
        _scans[tables[0]] = _prepared(line, tables)
    return _scans[tables[0]]


def _prepared(line: Line, tables: tuple[ByTables, ...]) -> Scan:
    end = line.problem.ends[0]
    components = len(tables[0].directions)
    segments = sum(int(half.table.segments) for half in tables)
    room_for_segments = -(-segments // SEGMENTS_AT_A_TIME) * SEGMENTS_AT_A_TIME
    table = _table_arrays(tables, room_for_segments)
    sizes = Sizes(end.order, end.rank, line.pencil.split, components, np.isrealobj(table.coefficients))
    powers = len(table.first_monomials) - 1
    return Scan(line.pencil, line.problem.rtol, _problem_arrays(line), table, sizes, room_for_segments, powers)


def _problem_arrays(line: Line) -> ProblemArrays:
    ends = line.problem.ends
    exponents = line.pencil.exponents
    assert exponents is not None
    bases = [first_basis(end, exponents.shape[1] - 1) for end in ends]
    return ProblemArrays(
        term_exponents=exponents.astype(np.int32),
        limits=np.array([end.sign * end.limit[0] for end in ends], complex),
        centre=sizes_on_pieces(line.problem.centre[None])[0, 0],
        is_adjoint=np.array([end.adjoint for end in ends], bool),
        softenings=np.array([end.softening for end in ends], float),
        first_columns=np.array([basis.columns[0] for basis in bases], complex),
        first_duals=np.array([basis.dual[0] for basis in bases], complex),
    )


def _table_arrays(tables: tuple[ByTables, ...], room_for_segments: int) -> TableArrays:
    """Both halves have the same monomials."""
    radii = tables[0].radii
    directions = tables[0].directions
    every_exponent = np.array(tables[0].table.exponents)
    is_complex = every_exponent.shape[1] > len(radii)
    every_exponent = every_exponent[:: 1 + is_complex, : len(radii)]

    coefficients = np.concatenate([_in_real_powers(half, every_exponent, is_complex) for half in tables])
    segments, monomials, order, _ = coefficients.shape
    counts = [int(half.table.segments) for half in tables]
    turns = np.array([_turns(half) for half in np.split(coefficients, counts[:1])])
    of_segments = turns.repeat(counts, 0)[:, None]
    coefficients = coefficients * of_segments[..., None] * of_segments[..., None, :].conj()
    if not coefficients.imag.any():
        coefficients = coefficients.real

    variables = 1 + len(directions)
    to_variables = np.zeros((variables, variables))
    to_variables[0, 0] = 1 / radii[0]
    to_variables[1:, 1 : len(radii)] = directions / radii[1:]
    capacity = room_for_segments * len(every_exponent) * order**2
    powers_in_use = every_exponent[:monomials, 0]
    return TableArrays(
        coefficients=np.pad(coefficients.swapaxes(1, 2).ravel(), (0, capacity - coefficients.size)),
        exponents=np.pad(every_exponent, ((0, 0), (0, variables - len(radii)))).astype(np.int32),
        first_monomials=np.searchsorted(powers_in_use, np.arange(every_exponent[-1, 0] + 2)).astype(np.int32),
        first_segments=np.array([0, counts[0], segments], np.int32),
        powers=np.array(powers_in_use[-1] + 1, np.int32),
        to_variables=to_variables,
        rho_unit=np.array(radii.sum()),
        lengths=np.array([half.length for half in tables]),
        into_table=turns / [half.first_scale for half in tables],
        out_of_table=turns.conj() * [half.last_scale for half in tables],
    )


def _in_real_powers(
    half: ByTables, exponents: Int[np.ndarray, "monomials v"], is_complex: bool
) -> Complex[np.ndarray, "segments monomials N N"]:
    """The coefficients that are in use, as those of powers of xi and not of i xi."""
    coefficients = half.table.coefficients[: int(half.table.segments), : int(half.table.terms)]
    if is_complex:  # see `ByTables.variables`
        coefficients = coefficients[:, ::2] + 1j * coefficients[:, 1::2]
    degrees_in_xi = exponents[: coefficients.shape[1], 1:].sum(1)
    return coefficients * POWERS_OF_I[degrees_in_xi % 4, None, None]


def _turns(coefficients: Complex[np.ndarray, "segments monomials N N"]) -> Complex[np.ndarray, " N"]:
    """A factor 1 or i for each unknown. With a mirror symmetry they make the table real, which halves its work."""
    is_turned = mirror(abs(coefficients.real).max((0, 1)) > 0, abs(coefficients.imag).max((0, 1)) > 0)
    return np.ones(coefficients.shape[-1], complex) if is_turned is None else np.where(is_turned, 1j, 1)
