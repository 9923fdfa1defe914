"""Which frequencies go by tables, and which by Riccati steps.

Frequencies are sorted into boxes whose radii are powers of 2. Each box takes whichever way costs the least for each
frequency: a table that exists, a new table, or Riccati steps. Costs count crossings of one tabulated segment.
"""

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..support.tracing import Tree
from .backends import Backend
from .crossings import ByRiccati, ByTables, Line, Tabulated
from .planning import Direction, Plan, box_of, plan_table
from .tables import Builder
from .values import Lam, Xi, gather

METHODS = ("auto", "tabulated", "riccati", "adaptive")
FEWEST_SEGMENTS = 16
"""Tables hardly have fewer. A batch that would not repay even these is spared the planning."""
MAX_RAYS = 8
"""With more directions of xi than this in a batch, a table for each would not pay."""
CACHE_BYTES = 600_000_000
"""Of tables. Beyond it the oldest are dropped."""
DECLARED_USERS = 10_000
"""A range that the caller declares is taken to be meant for this many frequencies."""
WIDEST_BOX = 1e12
"""Relative to the smallest. No table could be built beyond it, and even its plan would overflow."""

Radii = Float[np.ndarray, " v"]


_building = threading.RLock()
"""Callbacks may ask for tables from several threads. Building one takes all cores anyway."""


class Built(NamedTuple):
    radii: Radii
    ray: Direction
    crossings: tuple[ByTables, ...]

    @property
    def segments(self) -> int:
        return sum(int(half.table.segments) for half in self.crossings)

    @property
    def bytes(self) -> int:
        return self.segments * self.crossings[0].table.coefficients[0].nbytes


def new_table_cost(segments: float, users: int, backend: Backend) -> float:
    """For each frequency, if this many share the building."""
    return segments * (1 + backend.build_cost / users)


def riccati_cost(line: Line, backend: Backend) -> float:
    """For each frequency. At rtol = 1e-5 a piece takes about one step, and at 1e-11 about three."""
    pieces = sum(np.count_nonzero(half.mesh.lengths) for half in line.crossings if isinstance(half, ByRiccati))
    return backend.step_cost * pieces * max(1e-5 / float(line.problem.rtol), 1) ** (1 / 13)


def might_repay_a_table(line: Line, count: int, backend: Backend) -> bool:
    """Whether a batch is large enough that a new table is worth planning."""
    if line.tabulation is None:
        return False
    return line.tabulation.always or new_table_cost(FEWEST_SEGMENTS, count, backend) <= riccati_cost(line, backend)


class Tables:
    """The tables of one problem, built on demand and kept."""

    def __init__(self, line: Line) -> None:
        """Its numbers must be plain."""
        exponents = line.pencil.exponents
        assert line.tabulation is not None and exponents is not None
        ends = line.problem.ends
        halves = [half for half in line.crossings if isinstance(half, ByRiccati)]
        surveys = tuple(half.survey(end, side) for half, end, side in zip(halves, ends, (-1, 1)))
        self.line = line
        self.builder = Builder(surveys, ends, float(line.problem.rtol))
        self.exponents = exponents
        self.smallest = line.tabulation.smallest_box
        self.declared = line.tabulation.declared_box
        self.always = line.tabulation.always
        self.built: list[Built] = []
        self.plans: dict[tuple[Direction, tuple[float, ...]], Plan | None] = {}
        """None where a table could not be built."""

    def assign(
        self, lam: np.ndarray, xi: np.ndarray, backend: Backend, derivatives: int = 0
    ) -> list[tuple[np.ndarray, Built | None]]:
        """The places of groups of frequencies, each with its table, or with None for Riccati steps.

        Slopes are wanted in the first `derivatives` of lam and the components of xi.
        """
        if not self.built and not might_repay_a_table(self.line, len(lam), backend):
            return [(np.arange(len(lam)), None)]
        groups: dict[int, tuple[list[np.ndarray], Built | None]] = {}

        def add(places: np.ndarray, table: Built | None) -> None:
            if len(places):
                groups.setdefault(id(table), ([], table))[0].append(places)

        for places, radii, ray, users in self._boxes(lam, xi, spans_xi=derivatives > 1):
            table = self.choose(radii, users, backend, ray)
            if table and derivatives:
                is_near = table.crossings[0].loses_slopes(self.line.pencil, lam[places], xi[places])
                add(places[is_near], None)
                places = places[~is_near]
            add(places, table)
        return [(np.sort(np.concatenate(places)), table) for places, table in groups.values()]

    def for_whole_batch(self, lam: np.ndarray, xi: np.ndarray, backend: Backend) -> Built | None:
        """One table for all of these frequencies. None if Riccati steps cost less on their box."""
        # A scan repeats each xi many times in a row.
        xi = xi[np.append(True, (xi[1:] != xi[:-1]).any(1))]
        rays = [ray for group, ray in _by_direction(xi) if xi[group].any()]
        ray = rays[0] if len(rays) == 1 else None
        lam_radius = _power_of_two(np.maximum(abs(lam).max(), self.smallest[0]))
        return self.choose(np.append(lam_radius, self._xi_radii(xi, ray, spans_xi=False)), len(lam), backend, ray)

    def for_declared_range(self, backend: Backend) -> Built | None:
        """None if no range is declared, or if Riccati steps cost less on it."""
        if self.declared is None:
            return None
        return self.choose(np.maximum(self.declared, self.smallest), DECLARED_USERS, backend)

    def _boxes(
        self, lam: np.ndarray, xi: np.ndarray, spans_xi: bool
    ) -> Iterator[tuple[np.ndarray, Radii, Direction, int]]:
        """From the largest box down: its frequencies, its radii and ray, and how many frequencies it could serve.

        A box that `spans_xi` has a variable for every component of xi, as slopes in xi need.
        """
        lam_radii = _power_of_two(np.maximum(abs(lam), self.smallest[0]))
        for group, ray in [(np.ones(len(xi), bool), None)] if spans_xi else _by_direction(xi):
            for radius in np.unique(lam_radii[group])[::-1]:
                places = np.flatnonzero(group & (lam_radii == radius))
                xi_radii = self._xi_radii(xi[places], ray, spans_xi)
                yield places, np.append(radius, xi_radii), ray, int((group & (lam_radii <= radius)).sum())

    def _xi_radii(self, xi: np.ndarray, ray: Direction, spans_xi: bool) -> Radii:
        largest = abs(xi if ray is None else xi @ np.array(ray)[:, None]).max(0)
        return _power_of_two(np.maximum(largest, self.smallest[-1])) * ((largest > 0) | spans_xi)

    def choose(self, radii: Radii, users: int, backend: Backend, ray: Direction = None) -> Built | None:
        """The cheapest table for a box, or None if Riccati steps cost less."""
        if radii.max() > WIDEST_BOX * self.smallest.max():
            return None
        with _building:
            return self._cheapest(radii, users, backend, ray)

    def _cheapest(self, radii: Radii, users: int, backend: Backend, ray: Direction) -> Built | None:
        choice = None
        cost = np.inf if self.always else riccati_cost(self.line, backend)
        for table in self.built:
            if table.ray == ray and (table.radii >= radii).all() and table.segments < cost:
                choice = table
                cost = table.segments
        is_its_own = choice is not None and (choice.radii == radii).all()
        if is_its_own or new_table_cost(FEWEST_SEGMENTS, users, backend) >= cost:
            return choice
        plan = self._plan(radii, ray)
        if plan is None or new_table_cost(plan.work, users, backend) >= cost:
            return choice
        return self._build(radii, ray, plan) or choice

    def _plan(self, radii: Radii, ray: Direction) -> Plan | None:
        key = (ray, tuple(radii))
        if key not in self.plans:
            self.plans[key] = plan_table(self.builder.surveys, box_of(self.exponents, radii, ray), self.builder.rtol)
        return self.plans[key]

    def _build(self, radii: Radii, ray: Direction, plan: Plan) -> Built | None:
        crossings = self.builder.build(plan)
        if crossings is None:
            self.plans[ray, tuple(radii)] = None
            return None
        table = Built(radii, ray, crossings)
        self.built.append(table)
        while len(self.built) > 1 and sum(kept.bytes for kept in self.built) > CACHE_BYTES:
            self.built.pop(0)
        return table


def by_groups(
    compute: Callable[[Line, Tabulated, Lam, Xi], Tree],
    line: Line,
    tables: Tables | None,
    lam: Lam,
    xi: Xi,
    backend: Backend,
    derivatives: int = 0,
) -> Tree:
    """`compute` for each group of frequencies that go the same way, gathered in the order of the batch.

    For `derivatives`, see `Tables.assign`.
    """
    if tables is None:
        return compute(line, None, lam, xi)
    groups = [
        (places, compute(line, table.crossings if table else None, lam[places], xi[places]))
        for places, table in tables.assign(lam, xi, backend, derivatives)
    ]
    return groups[0][1] if len(groups) == 1 else gather(groups)


def _by_direction(xi: np.ndarray) -> list[tuple[np.ndarray, Direction]]:
    """Which frequencies lie on each ray of xi, or off the axis if there are many rays; and which on the axis xi = 0."""
    is_off_axis = np.asarray(xi.any(1))
    groups: list[tuple[np.ndarray, Direction]] = [(is_off_axis, None)]
    if xi.shape[1] == 2:
        angles = np.round(np.arctan2(xi[:, 1], xi[:, 0]) % np.pi, 13)
        rays = np.unique(angles[is_off_axis])
        if len(rays) <= MAX_RAYS:
            groups = [(is_off_axis & (angles == angle), (np.cos(angle), np.sin(angle))) for angle in rays]
    return [*groups, (~is_off_axis, None)]


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    return np.exp2(np.ceil(np.log2(sizes) - 1e-9))
