"""A batch of any size through a few compiled programs, each of a fixed shape, on one device or on several."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ...support.progress import report
from ...support.settings import default_devices, has_accelerator, on_the_default_device
from ...support.tracing import Tree, eagerly, padded
from ...support.workers import each
from ..bases import Basis
from ..crossings import AtJump, ByRiccati, ByTables, Line, Passage, Tabulated
from ..kernels import Frames, Meeting
from ..matching import Normalisation, normalisation_of, values_of
from ..problem import End, Problem
from ..radau import STAGES
from ..values import Lam, Request, Status, Values, WithSlopes, Xi
from .adaptive import ByDiffrax
from .bases import analytic_basis
from .riccati import cross_by_riccati
from .tables import cross_by_tables, pair

SMALL_CHUNK = 16
TABLE_CHUNK = 256
"""On a CPU, the frames of this many frequencies fit a core's cache."""
ACCELERATOR_CHUNKS = (64, 1024, 16_384)
"""Few and far apart, since each size compiles anew."""
MEMORY_SHARE = 0.25
"""Of a device, for one chunk. The rest is for XLA's own copies, and for the user."""
WAVE = 64
"""Chunks between two reports of progress."""

ChunkInputs = tuple[Problem, tuple[Passage, ...], Normalisation]
"""What all chunks of a call share."""

_copies: WeakKeyDictionary[Any, dict[tuple[Any, ...], Any]] = WeakKeyDictionary()


class Variant(NamedTuple):
    """What a compiled program is for."""

    hops: int
    slope: bool
    may_continue: bool = True
    """Whether it can continue the bases across the imaginary axis. That code doubles the time to compile."""


def _each_half(function: Callable[[Any], Any], halves: Sequence[Any]) -> list[Any]:
    """Halves of the same shape share one copy of the program, which halves the time to compile it."""
    left, right = ((jax.tree.structure(half), list(map(np.shape, jax.tree.leaves(half)))) for half in halves)
    if left != right:
        return [function(half) for half in halves]
    results = lax.map(function, jax.tree.map(lambda *pair: jnp.stack(pair), *halves))
    return [jax.tree.map(lambda both, index=index: both[index], results) for index in range(2)]


def _carried(crossing: Passage, end: End, basis: Basis, lam: Lam, xi: Xi) -> Frames:
    no_errors = jnp.zeros((2, len(lam)))
    if isinstance(crossing, ByRiccati):
        matrices = end.matrices(crossing.samples, lam, xi)
        columns = crossing.checked(end, matrices, basis.columns)
        return cross_by_riccati(crossing.mesh, matrices, end.nominal(matrices, lam, xi), columns, basis.growth)
    if isinstance(crossing, ByTables):
        start = basis.columns / crossing.first_scale[:, None]
        unit = crossing.unit(end, end.pencil.weights(lam, xi)[1])
        columns, log_volume = cross_by_tables(crossing.table, crossing.variables(lam, xi), start, unit)
        return Frames(columns * crossing.last_scale[:, None], log_volume - crossing.length * basis.growth, *no_errors)
    if isinstance(crossing, AtJump):
        columns = crossing.widened(end.matrices(crossing.samples, lam, xi), basis.columns)
        return Frames(columns, jnp.zeros(len(lam), complex), *no_errors)
    assert isinstance(crossing, ByDiffrax)
    return crossing.carry(end, basis, lam, xi)


def _matched(variant: Variant, inputs: ChunkInputs, lam: Lam, xi: Xi) -> Values:
    problem, crossings, normalisation = inputs

    def half(own: tuple[End, Passage]) -> tuple[Basis, Frames]:
        end, crossing = own
        basis = analytic_basis(end, lam, xi, variant.hops, variant.may_continue)
        return basis, _carried(crossing, end, basis, lam, xi)

    (left_basis, left), (right_basis, right) = _each_half(half, list(zip(problem.ends, crossings)))
    end = problem.ends[0]
    nominal = end.nominal(end.matrices(problem.centre, lam, xi), lam, xi)
    mantissa, log_volume, size = pair(left.columns, right.columns, nominal, crossings[0].may_be_rescaled)
    log_volume = log_volume + left.log_volume + right.log_volume
    meeting = Meeting(mantissa, log_volume, size, left.rounding + right.rounding, left.doubt + right.doubt)
    return values_of(meeting, left_basis, right_basis, normalisation, problem.rtol)


@partial(jax.jit, static_argnums=0)
def _chunk(variant: Variant, inputs: ChunkInputs, lam: Lam, xi: Xi) -> Values:
    if not variant.slope:
        return _matched(variant, inputs, lam, xi)
    problem, crossings, normalisation = inputs

    def moved(lam: Lam, factor: jax.Array) -> Values:
        """With all of A multiplied by the factor."""
        left, right = (replace(end, sign=factor * end.sign) for end in problem.ends)
        return _matched(variant, (replace(problem, ends=(left, right)), crossings, normalisation), lam, xi)

    def along(direction: jax.Array) -> tuple[Values, Lam]:
        values, changes = jax.jvp(moved, (lam, jnp.ones(())), (direction[0] * jnp.ones_like(lam), direction[1]))
        return values, changes.mantissa + values.mantissa * changes.exponent

    values, (slopes, sensitivities) = jax.vmap(along, out_axes=(None, 0))(jnp.eye(2))
    values = values._replace(slope=slopes, size=values.size + abs(sensitivities))
    return values.flagged(~jnp.isfinite(slopes), Status.NOT_FINITE)


def chunk_size(order: int, rank: int, by_tables: bool, count: int) -> int:
    """What fits the cache of a CPU, or a share of an accelerator's memory."""
    if not has_accelerator():
        return TABLE_CHUNK if by_tables else SMALL_CHUNK
    unknowns = rank * (order - rank)
    entries = 100 * order**2 + 4 * (1 if by_tables else STAGES) * unknowns**2
    memory = (default_devices()[0].memory_stats() or {}).get("bytes_limit", 2**30)
    fitting = [size for size in ACCELERATOR_CHUNKS if 16 * entries * size <= MEMORY_SHARE * memory] or [SMALL_CHUNK]
    return next((size for size in fitting if size >= count), fitting[-1])


def traced(problem: Problem, crossings: tuple[Passage, ...], lam: Lam, xi: Xi, request: Request) -> Values:
    """One chunk, as part of a larger program."""
    return _chunk(Variant(request.hops, request.slope), (problem, crossings, normalisation_of(request)), lam, xi)


def traced_with_slopes(line: Line, lam: Lam, xi: Xi, request: Request, in_xi: bool) -> WithSlopes:
    """The same with the slope in lam, and perhaps with those in xi. The exponent has no derivative."""

    def moved(lam: Lam, xi: Xi) -> tuple[Lam, Values]:
        values = traced(line.problem, line.crossings, lam, xi, request._replace(slope=False))
        exponent = lax.stop_gradient(values.exponent)
        return values.mantissa * jnp.exp(values.exponent - exponent), values._replace(exponent=exponent)

    def along(direction: jax.Array) -> tuple[Values, Lam]:
        changes = (direction[0] * jnp.ones_like(lam), direction[1:] * jnp.ones_like(xi))
        mantissa, slope, values = jax.jvp(moved, (lam, xi), changes, has_aux=True)
        return values._replace(mantissa=mantissa), slope

    variables = 1 + xi.shape[1]
    values, slopes = jax.vmap(along, out_axes=(None, 1))(jnp.eye(variables if in_xi else 1, variables))
    return WithSlopes(values._replace(slope=slopes[:, 0]), slopes[:, 1:])


def evaluate(line: Line, tables: Tabulated, lam: Lam, xi: Xi, request: Request) -> Values:
    """For plain numbers. A scan by tables seldom needs continued bases, so it first goes without their code."""
    variant = Variant(request.hops, request.slope)
    if tables is None or line.pencil.depth(lam).any():
        return _evaluate(variant, line, tables, lam, xi, request)
    values = _evaluate(variant._replace(may_continue=False), line, tables, lam, xi, request)
    is_left = values.status == Status.NO_SPLITTING
    if not is_left.any():
        return values
    return values.replaced(is_left, _evaluate(variant, line, tables, lam[is_left], xi[is_left], request))


def _evaluate(variant: Variant, line: Line, tables: Tabulated, lam: Lam, xi: Xi, request: Request) -> Values:
    devices = default_devices()
    crossings = tables or line.crossings
    end = line.problem.ends[0]
    size = chunk_size(end.order, end.rank, tables is not None, -(-len(lam) // len(devices))) * len(devices)
    with eagerly(), on_the_default_device():
        inputs = (line.problem, tuple(kept_on(half, devices) for half in crossings), normalisation_of(request))
        if len(devices) > 1:
            return _in_chunks(partial(_sharded(devices, variant), inputs), lam, xi, size, False)
        program = partial(_chunk, variant, inputs)
        return _in_chunks(program, lam, xi, size, not has_accelerator())


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("batch",))


def kept_on(record: Tree, devices: tuple[Any, ...]) -> Tree:
    """A copy on every device. It is kept for as long as the original, so a table is sent only once."""
    copies = _copies.setdefault(record, {})
    if devices not in copies:
        everywhere = NamedSharding(_mesh(devices), PartitionSpec()) if len(devices) > 1 else devices[0]
        copies[devices] = jax.device_put(record, everywhere)
    return copies[devices]


def _in_chunks(program: Callable[[Lam, Xi], Any], lam: Lam, xi: Xi, size: int, on_threads: bool) -> Any:
    """XLA runs our small steps on one core, so on a CPU the chunks are shared among threads."""

    def run(index: np.ndarray) -> Any:
        return jax.device_get(program(lam[index], xi[index]))

    indices = padded(len(lam), size)
    parts = [run(indices[0])]  # alone, so that only one thread compiles
    for first in range(1, len(indices), WAVE):
        if first > 1:
            report(f"{first * size:,} of {len(lam):,} frequencies")
        wave = indices[first : first + WAVE]
        parts += each(run, wave) if on_threads else map(run, wave)
    return jax.tree.map(lambda *own: np.concatenate(own)[: len(lam)], *parts)


@cache
def _sharded(devices: tuple[Any, ...], variant: Variant) -> Callable[[ChunkInputs, Lam, Xi], Values]:
    """A program that gives each device one chunk."""
    whole = PartitionSpec()
    split = PartitionSpec("batch")
    chunk = partial(_chunk, variant)
    specs = (whole, split, split)
    return jax.jit(jax.shard_map(chunk, mesh=_mesh(devices), in_specs=specs, out_specs=split, check_vma=False))


@partial(jax.jit, static_argnums=0)
def _basis_chunk(hops: int, end: End, lam: Lam, xi: Xi) -> Basis:
    return analytic_basis(end, lam, xi, hops)


def basis(end: End, lam: Lam, xi: Xi, hops: int) -> Basis:
    with eagerly():
        return _in_chunks(partial(_basis_chunk, hops, end), lam, xi, SMALL_CHUNK, on_threads=True)
