"""The tabulated propagators of both half lines for one box of frequencies."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..support.tracing import Numbers, is_abstract, is_traced, namespace, numpy_or_jit
from ..support.workers import each
from .coefficients import Coefficients, Form, mixed, sample
from .kernel import Batch, Block, Frames, advance, launch
from .mesh import BLOCK, Stretch, total_length
from .series import Series, tabulate

SMALL_BATCH = 16


class Route(NamedTuple):
    """How one half line is crossed: with `sign` A, or with its transpose to carry solutions of the adjoint."""

    side: int
    sign: int
    adjoint: bool


class Plan(NamedTuple):
    form: Form
    radii: np.ndarray
    series: Series
    stretches: tuple[list[Stretch], ...]

    @property
    def segments(self) -> int:
        return sum(stretch.count for half in self.stretches for stretch in half)

    @property
    def blocks(self) -> int:
        return sum(map(len, self.stretches))

    @property
    def lengths(self) -> list[float]:
        """Where each half begins."""
        return [total_length(half) for half in self.stretches]


class Table(NamedTuple):
    plan: Plan
    blocks: tuple[list[Numbers], ...]

    @property
    def is_complex(self) -> bool:
        return self.blocks[0][0].shape[-1] > len(self.plan.series.exponents)

    @property
    def nbytes(self) -> int:
        return self.plan.blocks * self.blocks[0][0].size * 8


@numpy_or_jit
def _oriented(adjoint: Numbers, mix: Numbers, terms: Numbers, steps: Numbers) -> Numbers:
    terms = mixed(mix, terms) * steps[:, None, None, None, None]
    return namespace(terms).where(adjoint, terms.mT, terms)


def build(coefficients: Coefficients, routes: tuple[Route, ...], plan: Plan) -> Table:
    form = plan.form

    def block(job: tuple[Route, Stretch]) -> Numbers:
        route, stretch = job
        terms = sample(coefficients, route.side * stretch.distances)
        terms = _oriented(route.adjoint, form.mix, terms, route.sign * stretch.lengths)
        return tabulate(plan.series, form.exponents, terms, form.exact.T if route.adjoint else form.exact)

    jobs = [(route, stretch) for route, half in zip(routes, plan.stretches) for stretch in half]
    blocks = each(block, jobs, traced=is_traced(coefficients))
    split = len(plan.stretches[0])
    return Table(plan, (blocks[:split], blocks[split:]))


@jax.jit
def _blend(weights: Array, tables: Array) -> Array:
    return jnp.tensordot(weights, tables, 1)


def _walk(stretches: list[Stretch]) -> Iterator[tuple[int, Stretch, int, np.ndarray]]:
    """Each block to cross: its stretch's index, the stretch, its first segment, and how many are live."""
    for index, stretch in enumerate(stretches):
        for first in range(0, stretch.count, BLOCK):
            yield index, stretch, first, np.array(min(BLOCK, stretch.count - first))


def start(table: Table, half: int, variables: Numbers, columns: Numbers, units: Numbers) -> tuple[Batch, Frames]:
    return launch(table.plan.series, table.is_complex, variables, columns, units, table.plan.stretches[half][0].scale)


def carry(table: Table, half: int, batch: Batch, frames: Frames) -> Frames:
    """Carry frames from the far end of one half line to x = 0."""
    blocks, walk = table.blocks[half], _walk(table.plan.stretches[half])
    if not is_abstract(blocks, frames):
        for index, stretch, first, live in walk:
            tables = (
                blocks[index] if stretch.count <= BLOCK else _blend(stretch.blends()[first // BLOCK], blocks[index])
            )
            frames = advance(Block(tables, live, stretch.scale), batch, frames)
        return frames

    # Under jit a Python loop would put every block into the program.
    inputs = [(index, stretch.blends()[first // BLOCK], live, stretch.scale) for index, stretch, first, live in walk]
    return _scan_blocks(jnp.stack(blocks), tuple(np.array(column) for column in zip(*inputs)), batch, frames)


@jax.jit
def _scan_blocks(blocks: Array, walk: tuple[Array, ...], batch: Batch, frames: Frames) -> Frames:
    def step(frames: Frames, inputs: tuple[Array, ...]) -> tuple[Frames, None]:
        index, weights, live, scale = inputs
        return advance(Block(_blend(weights, blocks[index]), live, scale), batch, frames), None

    return lax.scan(step, frames, walk)[0]


def truncation_error(table: Table, rank: int) -> Numbers:
    """The effect of the outermost terms of the series on frames carried at the corners of the box.

    The omitted terms are smaller still. The frames start in general position, so this needs no basis at the ends.
    """
    plan, pairs = table.plan, SMALL_BATCH // 2
    N = len(plan.form.exact)
    angles = np.outer([0, 1, -1, 0.5, 0, 1, -1, -0.5], [1, 0, 0]) + np.outer([1] * 4 + [-1] * 4, [0, 1, 1])
    angles[1::2, 2] *= -1
    variables = np.tile(np.exp(0.5j * np.pi * angles[:, : len(plan.radii)]) * plan.radii, (2, 1))
    keep = ~(np.tile(plan.series.outermost, 1 + table.is_complex)[:, None] & (np.arange(SMALL_BATCH) >= pairs))
    seed = np.random.default_rng(0).normal(size=(N, rank)) + 0j

    def error(half: int) -> Numbers:
        columns = np.broadcast_to(plan.stretches[half][0].scale[:, None] * seed, (SMALL_BATCH, N, rank))
        batch, frames = start(table, half, variables, columns, np.ones((SMALL_BATCH, N), complex))
        xp = namespace(batch)
        batch = batch._replace(real=xp.asarray(batch.real) * keep, imag=xp.asarray(batch.imag) * keep)
        frames = carry(table, half, batch, frames)
        xp = namespace(frames)
        real, imag, volume = (xp.asarray(part) for part in frames)
        both = xp.moveaxis(real + 1j * imag, -1, 0) / plan.stretches[half][-1].scale[:, None]
        overlap = both[:pairs].conj().swapaxes(1, 2) @ both[pairs:]
        tilt = abs(both[pairs:] - both[:pairs] @ overlap).max()
        return tilt + abs(xp.log(xp.linalg.det(overlap)) + volume[pairs:] - volume[:pairs]).max()

    with np.errstate(all="ignore"):
        return sum(each(error, range(2), traced=is_traced(table.blocks)))
