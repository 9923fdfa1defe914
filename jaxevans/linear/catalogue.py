"""Which table serves which frequency. Tables cover dyadic boxes, and are built on demand and kept."""

from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, FrequencyError
from ..support.nodes import gauss
from ..support.progress import logger, report
from ..support.tracing import Numbers, detach, is_abstract, namespace
from .coefficients import FAR, Coefficients, Form, Half, roughness, sample, term_norms
from .mesh import BLOCK, Steps, Stretch, choose_steps, lay_out
from .series import NODES, Series
from .tables import SMALL_BATCH, Plan, Route, Table, build, truncation_error

SERIES: dict[int, list[tuple[int, ...]]] = {1: [(20,)], 2: [(10, 10), (20, 10)], 3: [(8, 8, 8), (16, 8, 8)]}
"""By the number of variables: a short series, and a longer one for when it would need many more segments."""
BUILD_COST = 500 * BLOCK
"""Building a block takes about as long as this many crossings of one segment by one frequency."""
COSTLY_SEGMENTS = 20_000
MAX_SEGMENTS = 2_000_000
CACHE_BYTES = 600_000_000
REFINEMENTS = 5
DIRECT_SEGMENTS = 600
"""Beyond this, tables that are interpolated along runs of segments cost less than collocation on each."""
DIRECT_MARGIN = 0.1
"""Newton's method works where D is small, and further digits cost it little."""
MANY, BOLD = 2000, 0.7
"""The estimate of the segments is cautious. For many points, fewer are worth a try, since every table is verified."""
HEADROOM = 1.6
"""A plan that other parameters will reuse lets their matrices be larger by this factor."""


class Layout(NamedTuple):
    """What planning needs to know. It holds no derivative."""

    halves: tuple[Half, ...]
    routes: tuple[Route, ...]
    rank: int
    rtol: float
    typical: float
    """A natural size of lam."""


def _plan(layout: Layout, form: Form, radii: np.ndarray, refinement: float = 1.0) -> Plan:
    for degrees in SERIES[len(radii)]:
        steps = [choose_steps(half, form, Series(degrees), radii, layout.rtol) for half in layout.halves]
        segments = sum(half.shares.sum() for half in steps)
        if segments < 1.8 * sum(half.floor.sum() for half in steps):
            break
    if not segments < MAX_SEGMENTS:
        raise FrequencyError(
            f"|lam| up to {radii[0]:.3g} would need {segments:.2g} segments, beyond the limit of {MAX_SEGMENTS:,}. "
            "The problem is too stiff there: use smaller frequencies or a larger rtol."
        )
    stretches = tuple(lay_out(_turned(half, route), refinement) for half, route in zip(steps, layout.routes))
    return Plan(form, radii, Series(degrees), stretches)


def _turned(steps: Steps, route: Route) -> Steps:
    return steps._replace(scales=1 / steps.scales) if route.adjoint else steps


def direct_mesh(layout: Layout, form: Form, radii: np.ndarray) -> list[list[Stretch]] | None:
    """The stretches of each half for collocation at a frequency in this box, unless a table costs less."""
    steps = [choose_steps(half, form, None, radii, layout.rtol * DIRECT_MARGIN) for half in layout.halves]
    if sum(half.shares.sum() for half in steps) >= DIRECT_SEGMENTS:
        return None
    return [lay_out(_turned(half, route), run=np.inf) for half, route in zip(steps, layout.routes)]


def boxes(variables: np.ndarray, smallest: np.ndarray) -> np.ndarray:
    """The radii of the dyadic box around each row of variables."""
    return np.exp2(np.ceil(np.log2(np.maximum(np.abs(variables), smallest)) - 1e-9))


def _tolerated(layout: Layout, plan: Plan) -> float:
    """The largest acceptable `truncation_error`, which overstates the error and carries each segment's rounding."""
    return 2 * layout.rtol + 3e-14 * plan.segments


class Catalogue:
    def __init__(self, coefficients: Coefficients, layout: Layout) -> None:
        self.coefficients, self.layout = coefficients, layout
        self.tables: list[Table] = []

    def assign(self, form: Form, variables: np.ndarray, smallest: np.ndarray) -> list[tuple[np.ndarray, Table]]:
        """Groups of these frequencies, each with its table. Boxes are no smaller than `smallest`."""
        radii = boxes(variables, smallest)
        groups: dict[int, tuple[list[np.ndarray], Table]] = {}
        for radius in np.unique(radii[:, 0])[::-1]:
            members = np.flatnonzero(radii[:, 0] == radius)
            table = self.table(form, radii[members].max(0), len(members))
            groups.setdefault(id(table), ([], table))[0].append(members)
        return [(np.concatenate(members), table) for members, table in groups.values()]

    def table(self, form: Form, radii: np.ndarray, points: int) -> Table:
        """The cheapest way to serve this many points in the box: a table that covers it, or a new one."""
        points = max(points, SMALL_BATCH)
        covering = [t for t in self.tables if t.plan.form.name == form.name and (t.plan.radii >= radii).all()]
        best = min(covering, key=lambda table: table.plan.segments, default=None)
        if best and ((best.plan.radii == radii).all() or points * best.plan.segments < 4 * BUILD_COST):
            return best
        refinement = BOLD if points >= MANY else 1.0
        plan = _plan(self.layout, form, radii, refinement)
        if best and points * (best.plan.segments - plan.segments) < BUILD_COST * plan.blocks:
            return best
        table = self._verified(plan, refinement)
        if not is_abstract(table.blocks):
            self.tables.append(table)
            while len(self.tables) > 1 and sum(table.nbytes for table in self.tables) > CACHE_BYTES:
                self.tables.pop(0)
        return table

    def _verified(self, plan: Plan, refinement: float) -> Table:
        report(f"tabulating {plan.segments:,} segments for |lam| <= {plan.radii[0]:g}")
        if plan.segments > COSTLY_SEGMENTS:
            logger.warning(
                f"jaxevans: the problem is stiff for |lam| <= {plan.radii[0]:g}. Each frequency crosses "
                f"{plan.segments:,} segments, about {plan.segments // 60:,} times the usual work."
            )
        for _ in range(REFINEMENTS):
            table = build(self.coefficients, self.layout.routes, plan)
            error = truncation_error(table._replace(blocks=detach(table.blocks)), self.layout.rank)
            excess = float(error) / _tolerated(self.layout, plan)
            if excess <= 1:
                return table
            refinement *= min(2.0, 1.1 * excess ** (1 / 7))
            report(f"shortening the segments by {refinement:.2f}")
            plan = _plan(self.layout, plan.form, plan.radii, refinement)
        raise ConvergenceError(
            f"the propagators for |lam| <= {plan.radii[0]:g} are good to {error:.1e} only, "
            f'not to rtol = {self.layout.rtol:.1e}. Ask for a larger rtol, or use method="adaptive".'
        )

    def borrow(self, reference: "Catalogue", form: Form, radii: np.ndarray) -> tuple[Table, Numbers]:
        """A table on segments planned for the reference, and whether they still fit. This works under jit and vmap."""
        layout = reference.layout
        plan = _plan(layout._replace(rtol=layout.rtol / 100), form, radii, HEADROOM)
        table = build(self.coefficients, layout.routes, plan)
        fits = truncation_error(table, layout.rank) <= _tolerated(layout, plan)
        for route, stretches, length in zip(layout.routes, plan.stretches, plan.lengths):
            fits &= self._resembles(reference, plan, route, stretches, length)
        return table, fits

    def _resembles(self, reference: "Catalogue", plan: Plan, route: Route, stretches: list, length: float) -> Numbers:
        """Whether A is not much larger than the reference's, is resolved, and has settled where the half begins."""
        side = route.side
        x = side * np.concatenate([stretch.distances for stretch in stretches])
        lengths = np.concatenate([stretch.lengths for stretch in stretches])
        scale = np.repeat([stretch.scale for stretch in stretches], BLOCK, 0) ** (-1 if route.adjoint else 1)
        form, rtol = plan.form, reference.layout.rtol
        sizes = form.powers(plan.radii)
        new, old = (form.apply(sample(source.coefficients, x)) for source in (self, reference))
        xp = namespace(new)
        small = (term_norms(new, scale[:, None]) @ sizes <= HEADROOM * term_norms(old, scale[:, None]) @ sizes).all()
        resolved = (roughness(new, gauss(NODES)[0], sizes, scale, lengths) <= 100 * rtol).all()
        start, limit = form.apply(sample(self.coefficients, side * np.array([length, FAR])))
        return xp.asarray(small & resolved & (term_norms(start - limit, scale[0]) @ sizes * length / 20 <= rtol))
