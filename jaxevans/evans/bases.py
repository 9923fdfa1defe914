"""The bases at both ends, and the choice of a normalisation that adds no zero and no pole."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import ContourError
from ..linear import kato
from ..linear.defects import count_defects
from ..support.tracing import Numbers, detach, eagerly
from .analytic import Request

HOPS = (1, 4, 16)
"""Hops from the base frequency. More are taken only for a contour inside which fewer leave a defect."""
NEAR_AXIS = 1e-4
WEDGE = 1.35


class Bases(NamedTuple):
    """The two ends, and the base frequency of each."""

    ends: tuple[kato.End, ...]
    origins: tuple[kato.Origin, ...]

    def at(self, lam: Numbers, xi: Numbers, hops: int = 1) -> list[kato.Basis]:
        return [kato.basis(end, origin, lam, xi, hops) for end, origin in zip(self.ends, self.origins)]

    def along(self, side: int, xi: np.ndarray, hops: int, lam: np.ndarray) -> kato.Basis:
        """One end's basis at any number of lam and a single xi, as plain arrays."""
        end, origin = detach((self.ends[side], self.origins[side]))
        chunks = np.array_split(lam, len(lam) // (kato.COMPILED_FROM - 1) + 1)
        found = [kato.basis(end, origin, chunk, np.tile(xi, (len(chunk), 1)), hops) for chunk in chunks]
        return kato.Basis(*map(np.concatenate, zip(*found)))

    def defects(self, polygon: np.ndarray, xi: np.ndarray, hops: int) -> list[tuple[int, int] | None]:
        with eagerly():
            return [count_defects(partial(self.along, side, xi, hops), polygon) for side in (0, 1)]

    def remedy(self, polygon: np.ndarray, xi: np.ndarray, request: Request) -> Request | None:
        """None if the request's bases are clean inside the polygon, and otherwise a request whose bases are."""
        assert request.projected is not None
        for hops in HOPS[HOPS.index(request.hops) :]:
            defects = [counts for counts in self.defects(polygon, xi, hops) if counts and 0 in counts]
            if len(defects) == 2:
                projected = tuple(bool(counts[now]) != now for counts, now in zip(defects, request.projected))
                other = request._replace(hops=hops, projected=projected)
                return None if other == request else other
        raise ContourError(
            "no basis at the ends of the line could be shown to be analytic and of full rank in this region, so a "
            "count would be unsafe. Use a smaller region, or keep it further from the essential spectrum."
        )

    def projected(self, transverse: int, speeds: np.ndarray, size: float) -> tuple[bool, ...]:
        """Which ends need the plain projection, judged over all angles of a low frequency with |xi| = size."""
        # The edge keeps an angle from the axis, so that it need not resolve the glancing points.
        sizes = np.geomspace(10 * speeds.max(), NEAR_AXIS * speeds.min(), 22)
        upper = sizes * np.exp(1j * WEDGE)
        polygon = size * np.concatenate(
            [upper, sizes[-1:], upper[::-1].conj(), sizes[0] * np.exp(0.5j * WEDGE * np.arange(-1, 2))]
        )
        found = [self.defects(polygon, size * direction, 1) for direction in np.eye(transverse)]
        totals = [np.sum([(0, 0), *(ends[side] or (0, 0) for ends in found)], 0) for side in (0, 1)]
        return tuple(bool(poles and not losses) for poles, losses in totals)


def volume_ratio(found: list[kato.Basis], nearby: list[kato.Basis]) -> np.ndarray:
    """The volume of the `nearby` bases, relative to those that Kato's equation brings from the first."""
    return np.prod([np.linalg.det(old.dual @ new.columns) for old, new in zip(found, nearby)], 0)


def bases_from(ends: list[kato.End], lam: float, transverse: int) -> tuple[Bases, Numbers]:
    """Bases normalised at this lam and xi = 0, and whether the modes split there."""
    base = np.full(1, lam, complex), np.zeros((1, transverse))
    projectors, statuses, _ = zip(*(kato.projectors(end, *base) for end in ends))
    origins = tuple(kato.Origin(*base, projector) for projector in projectors)
    return Bases(tuple(ends), origins), (statuses[0] + statuses[1])[0] == kato.Status.OK
