"""Which method, table and chunk size serve a batch of frequencies."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..linear.catalogue import Catalogue, Layout, boxes
from ..linear.coefficients import Coefficients
from ..linear.kato import Status
from ..linear.tables import SMALL_BATCH, Table
from ..support.tracing import (
    Numbers,
    detach,
    eagerly,
    is_abstract,
    is_differentiated_once,
    is_traced,
    namespace,
    numbers,
)
from .analytic import Request, Values
from .bases import Bases, volume_ratio
from .batching import LARGE_BATCH, Chunk, flagged, gather, in_chunks, with_slope
from .devices import Sharded, wants_devices
from .matching import Adaptive, Chart, tabulated
from .pointwise import Pointwise

LARGE_WORK = 400_000
"""From this many crossings of a segment on, over all calls of one shape, large chunks repay their compilation."""
BASES_COST = 100
"""In a small chunk, the bases of one frequency cost about as much as this many crossings."""

FEW_STEPS, FEW_TRACED = 8, SMALL_BATCH
"""Up to this many Newton steps, or derivatives in a parameter, collocation costs less than a table."""

_work: Counter[object] = Counter()


class Atlas(NamedTuple):
    """The charts of one problem."""

    choose: Callable[[Numbers], list[tuple[np.ndarray, Chart]]]
    """Groups of wave numbers, each with its chart."""
    axial: Chart
    """For xi = 0."""
    full: Chart
    """For every xi."""
    smallest: np.ndarray
    """No box is smaller than this in |lam| and in |xi|."""


class Range(NamedTuple):
    """The frequencies that the caller has declared."""

    lam: float | None = None
    xi: float = 0.0


class Engine:
    def __init__(
        self,
        coefficients: Coefficients,
        layout: Layout,
        bases: Bases,
        atlas: Atlas | None,
        declared: Range,
        reference: "Engine | None" = None,
    ) -> None:
        """Without an atlas the method is adaptive. With a reference, its segments are reused."""
        self.coefficients, self.layout, self.bases, self.atlas = coefficients, layout, bases, atlas
        self.declared, self.catalogue = declared, Catalogue(coefficients, layout)
        self.fits: Numbers = True
        self.sharded: dict[object, Sharded] = {}
        self.fixed: tuple[Chart, Table] | None = None
        if atlas and declared.lam and (reference or is_traced(coefficients)):
            # Built now, because a table that holds tracers must not be born inside a later, inner trace.
            chart, radii = self._declared_box(atlas.full if declared.xi else atlas.axial, declared.xi)
            if reference:
                table, self.fits = self.catalogue.borrow(reference.catalogue, chart.form, radii)
            else:
                table = self.catalogue.table(chart.form, radii, LARGE_WORK)
            self.fixed = chart, table
        self.borrowed = reference is not None

    @cached_property
    def pointwise(self) -> Pointwise:
        return Pointwise(self.coefficients, self.layout, self.bases)

    def detached(self) -> "Engine":
        other = Engine(detach(self.coefficients), self.layout, detach(self.bases), self.atlas, self.declared)
        other.pointwise = self.pointwise
        return other

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return volume_ratio(self.pointwise.bases_at(lam, xi), self.pointwise.bases_at(nearby, xi))

    def _declared_box(self, chart: Chart, xi: float) -> tuple[Chart, np.ndarray]:
        assert self.atlas and self.declared.lam
        count = chart.directions.shape[1]
        return chart, np.maximum([self.declared.lam, *[xi] * count], self.atlas.smallest[[0, *[1] * count]])

    def evaluate(self, lam: Numbers, xi: Numbers, request: Request) -> Values:
        if self.atlas and not self.borrowed and not is_abstract(lam, xi):
            return self._on_demand(self.atlas, lam, xi, request)
        found = self._declared_table(xi)
        if found is None:
            lengths = [half.edges[0] for half in self.layout.halves]
            method = Adaptive(self.coefficients, self.layout.routes, lengths, self.layout.rtol, self.layout.typical)
            reversible = is_traced(self.coefficients, lam, xi)
            return self._run(partial(method, self.bases, reversible, request), lam, xi, request, SMALL_BATCH)
        chart, table = found
        values = self._tabulated(chart, table, lam, xi, request)
        xp = namespace(lam, xi)
        outside = (abs(chart.variables(lam, xi)) > table.plan.radii * (1 + 1e-9)).any(1)
        if not chart.directions.size:
            outside |= xp.any(xi != 0, axis=1)
        return flagged(values, outside, Status.OUT_OF_RANGE)

    def _declared_table(self, xi: Numbers) -> tuple[Chart, Table] | None:
        if self.fixed or not (self.atlas and self.declared.lam) or is_traced(self.coefficients):
            return self.fixed
        largest = self.declared.xi if is_abstract(xi) else float(np.abs(numbers(xi)).max(initial=0))
        if is_abstract(xi) and xi.size and not largest:
            return None
        on_axis = not xi.size or not (largest or is_traced(xi))
        chart, radii = self._declared_box(self.atlas.axial if on_axis else self.atlas.full, largest)
        with eagerly():
            return chart, self.catalogue.table(chart.form, radii, LARGE_WORK)

    def _on_demand(self, atlas: Atlas, lam: Numbers, xi: Numbers, request: Request) -> Values:
        if is_differentiated_once(lam) and not (is_traced(self.coefficients, xi) or request.slope):
            # Plain chunks run on all cores, and leave a reverse derivative nothing to store.
            with eagerly():
                values = self._on_demand(atlas, numbers(lam), xi, request._replace(slope=True))
            return values._replace(mantissa=values.mantissa + values.slope * (lam - numbers(lam)))
        groups = []
        for own, chart in atlas.choose(xi):
            variables = chart.variables(numbers(lam)[own], numbers(xi)[own])
            smallest = atlas.smallest[np.minimum(np.arange(variables.shape[1]), 1)]
            few = request.local and len(own) <= (FEW_TRACED if is_traced(self.coefficients) else FEW_STEPS)
            mesh = self.pointwise.mesh(chart.form, boxes(variables, smallest).max(0)) if few else None
            if mesh:
                chunk = partial(self.pointwise, mesh, self.coefficients, self.bases)
                groups.append((own, self._run(chunk, lam[own], xi[own], request, 1)))
                continue
            for members, table in self.catalogue.assign(chart.form, variables, smallest):
                index = own[members]
                groups.append((index, self._tabulated(chart, table, lam[index], xi[index], request)))
        return gather(groups)

    def _tabulated(self, chart: Chart, table: Table, lam: Numbers, xi: Numbers, request: Request) -> Values:
        shapes = (table.blocks[0][0].shape, self.layout.rank, xi.shape[1], request.slope)
        large = len(lam) >= LARGE_BATCH / 2
        _work[shapes] += large * len(lam) * (table.plan.segments + BASES_COST)
        large &= _work[shapes] > LARGE_WORK
        chunk = partial(tabulated, self.bases, self.layout.routes, table, chart, request)
        if wants_devices(len(lam)) and not is_traced(self.coefficients, lam, xi):
            key = (chart.form.name, *table.plan.radii, request)
            if key not in self.sharded:
                self.sharded = {key: Sharded(with_slope(chunk) if request.slope else chunk, table.blocks[0][0].shape)}
            return self.sharded[key](lam, xi)
        return self._run(chunk, lam, xi, request, LARGE_BATCH if large else SMALL_BATCH)

    def _run(self, chunk: Chunk, lam: Numbers, xi: Numbers, request: Request, size: int) -> Values:
        traced = is_traced(self.coefficients, self.bases) or size == 1  # a single frequency uses the cores itself
        return in_chunks(with_slope(chunk) if request.slope else chunk, lam, xi, size, traced=traced)
