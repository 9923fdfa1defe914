"""The compiled extension, called from inside a compiled program.

A callback sees real numbers, so it can choose tables as a plain call does. It must not compute with JAX.

`vmap` may have given it many problems. If they differ only in their samples, as those that share a discretisation do,
and have few frequencies each, they are *stacked*: each lane of a kernel then takes another problem.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from ..support.internals import call_on_host
from ..support.progress import long_work
from ..support.pytrees import ByValue
from ..support.workers import cores, each
from .backends import NATIVE
from .crossings import Line, Tabulated
from .methods import Tables, by_groups, might_repay_a_table
from .native.interrupts import run_unless_interrupted
from .values import SLAB, Lam, Status, Xi

FEW = 8
"""A problem with fewer frequencies than this would leave lanes or cores idle on its own."""
STACK = 16
"""Frequencies of stacked problems for each core. Each has its own terms, which take about a megabyte."""

Compute = Callable[[Line, Tabulated, Lam, Xi], Any]
"""It returns a pytree with one entry for each frequency. An array of integers in it is a `Status`."""


def by_callback(
    compute: Compute, results: Any, line: Line, lam: Lam, xi: Xi, may_tabulate: bool, derivatives: int = 0
) -> Any:
    """`compute` for traced inputs. `results` has the shapes and types of what it returns.

    For `derivatives`, see `Tables.assign`.
    """
    line = line if may_tabulate else replace(line, tabulation=None)
    return call_on_host(partial(_callback, compute, derivatives), results, line, lam, xi)


def without_callback(compute: Compute, results: Any, line: Line, lam: Lam, xi: Xi, derivatives: int) -> Any:
    """The same for plain numbers. Here `compute` may use JAX."""
    arrays = jax.tree.map(lambda result: np.empty(result.shape, result.dtype), results)
    _fill(compute, derivatives, arrays, line, lam, xi)
    return arrays


def _callback(compute: Compute, derivatives: int, results: Any, line: Line, lam: Lam, xi: Xi) -> object:
    fill = partial(_fill, compute, derivatives, results, line, lam, xi)
    return run_unless_interrupted(fill, partial(_mark_failed, results))


def _mark_failed(results: Any, places: Any = slice(None)) -> None:
    for result in jax.tree.leaves(results):
        result[places] = Status.NOT_FINITE if result.dtype.kind == "i" else np.nan


class _Problems:
    """The lines that `vmap` has made, from arrays with leading axes whose length is 1 where nothing is mapped."""

    def __init__(self, line: Line, depth: int) -> None:
        self.shape = np.broadcast_shapes(*(leaf.shape[:depth] for leaf in jax.tree.leaves(line)))
        self.count = int(np.prod(self.shape))

        def in_a_row(leaf: np.ndarray) -> np.ndarray:
            own = leaf.shape[depth:]
            if np.prod(leaf.shape[:depth]) == 1:
                return leaf.reshape(1, *own)
            return np.broadcast_to(leaf, (*self.shape, *own)).reshape(self.count, *own)

        self.lines: Line = jax.tree.map(in_a_row, line)

    def are_finite(self) -> np.ndarray:
        """One whose profile has failed is not. A pencil without fixed terms may fail at some frequencies alone."""
        is_finite = np.ones(self.count, bool)
        if self.lines.pencil.has_fixed_terms:
            for leaf in jax.tree.leaves(self.lines):
                is_finite &= np.isfinite(leaf).all(tuple(range(1, leaf.ndim)))
        return is_finite

    def can_be_stacked(self) -> bool:
        others = jax.tree.leaves(self.lines.with_samples(lambda _: None))
        return self.count > 1 and self.lines.pencil.has_fixed_terms and all(len(leaf) == 1 for leaf in others)

    def one(self, index: int) -> Line:
        return jax.tree.map(lambda leaf: leaf[index % len(leaf), ...], self.lines)

    def stacked(self, indices: np.ndarray) -> Line:
        with_sets = self.lines.with_samples(lambda samples: samples[indices % len(samples)][None])
        return jax.tree.map(lambda leaf: leaf[0, ...], replace(with_sets, tabulation=None))


def _fill(compute: Compute, derivatives: int, results: Any, line: Line, lam: Lam, xi: Xi) -> None:
    problems = _Problems(line, lam.ndim - 1)
    shape = np.broadcast_shapes((*problems.shape, 1), lam.shape, xi.shape[:-1])
    count = int(np.prod(shape))
    owners = np.broadcast_to(np.arange(problems.count).reshape(*problems.shape, 1), shape).reshape(count)
    lam = np.broadcast_to(lam, shape).reshape(count)
    xi = np.broadcast_to(xi, (*shape, xi.shape[-1])).reshape(count, xi.shape[-1])
    results = jax.tree.map(lambda result: result.reshape(count, *result.shape[len(shape) :]), results)
    is_sound = problems.are_finite()[owners] & np.isfinite(lam) & np.isfinite(xi).all(1)
    _mark_failed(results, ~is_sound)

    def fill(own: Line, places: np.ndarray) -> None:
        tables = tables_for(own, len(places))
        for slab in _split(places, SLAB):
            found = by_groups(compute, own, tables, lam[slab], xi[slab], NATIVE, derivatives)
            for result, part in zip(jax.tree.leaves(results), jax.tree.leaves(found)):
                if result.size:
                    result[slab] = part

    sound = np.flatnonzero(is_sound)
    are_few = count < FEW * problems.count
    with long_work():
        if are_few and problems.can_be_stacked():
            each(lambda own: fill(problems.stacked(owners[own]), own), _split(sound, STACK * cores()), at_once=1)
            return
        by_owner = sound[np.argsort(owners[sound], kind="stable")]
        groups = [own for own in np.split(by_owner, np.flatnonzero(np.diff(owners[by_owner])) + 1) if len(own)]
        each(lambda own: fill(problems.one(owners[own[0]]), own), groups, at_once=None if are_few else 1)


def _split(places: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (places[first : first + size] for first in range(0, len(places), size))


def tables_for(line: Line, count: int) -> Tables | None:
    """The tables of a line that is known only by its numbers, if a batch of this size or a declared range wants any."""
    is_declared = line.tabulation is not None and line.tabulation.declared_box is not None
    if not (is_declared or might_repay_a_table(line, count, NATIVE)):
        return None
    tables = _kept_tables(ByValue(jax.tree.map(np.array, line)))
    tables.for_declared_range(NATIVE)
    return tables


@lru_cache(maxsize=4)
def _kept_tables(key: ByValue[Line]) -> Tables:
    return Tables(key.tree)
