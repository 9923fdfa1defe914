"""The search for unstable eigenvalues of one profile: within the cut-offs, and then beyond them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..equations.scales import natural_frame
from ..errors import JaxEvansError
from ..evans.analytic import LARGEST_NUMBER
from ..profiles.profile import Profile
from ..support import arguments
from ..support.progress import report
from ..zeros.contours import Contour
from ..zeros.regions import Semicircle
from .bands import add_peak, growth_rate, unstable_bands
from .cutoffs import Cutoffs
from .directions import Directions
from .inviscid_limit import InviscidLimit
from .rays import Ray
from .slices import Cut, Slice, Slicer

BEYOND = 8
"""The half ring from the cut-off in |lam| to this many times that must hold no zero. If it does, it is taken in."""
MAX_ENLARGEMENTS = 3
RINGS = 2
"""Slices on each ray that are checked so."""


class Bounds(NamedTuple):
    """Those that the user has given."""

    radius: float | None
    max_xi: float | None
    inner: float

    @classmethod
    def checked(cls, radius: Any, max_xi: Any, inner: Any) -> "Bounds":
        region = Semicircle(LARGEST_NUMBER / 2 if radius is None else radius, inner)
        max_xi = None if max_xi is None else float(arguments.between("max_xi", max_xi, 0))
        return cls(None if radius is None else region.radius, max_xi, region.inner)


class Findings(NamedTuple):
    slices: list[Slice]
    bands: list[tuple[float, float]]
    inviscid: str
    doubts: list[str]
    misfit: float | None
    """How far log D is from its high-frequency form, on the outer edge of the first half ring."""
    left_out: float = 0.0
    off_axis: float = 0.0
    """See `Slicer` for both."""


class Examination:
    def __init__(self, profile: Profile, bounds: Bounds, rtol: float) -> None:
        self.bounds = bounds
        self.frame = natural_frame(profile.shock.equations)
        self.slicer = Slicer(profile, self.frame, rtol, self._half_disc)
        self.enlargement = 1.0

    @cached_property
    def cutoffs(self) -> Cutoffs:
        report("cut-offs in lam and xi")
        return Cutoffs(self.slicer.rough)

    def _half_disc(self, xi: np.ndarray) -> tuple[complex, float, float]:
        """The user's bounds are about the user's origin. Without them, the half disc follows the waves."""
        users_origin = -self.frame.origin(xi)
        if self.bounds.radius:
            return users_origin, self.bounds.radius, self.bounds.inner
        radius = self.enlargement * self.cutoffs.radius(xi)
        if self.bounds.inner:
            return users_origin, max(radius + abs(users_origin), 2 * self.bounds.inner), self.bounds.inner
        return 0j, radius, 0.0

    def _ray(self, direction: np.ndarray) -> Ray:
        if self.bounds.max_xi:
            highest = self.bounds.max_xi / float(np.linalg.norm(self.frame.users_xi(direction)))
        else:
            highest = self.cutoffs.largest_size(direction)
        return Ray(self.slicer, direction, self.cutoffs.lowest, highest)

    def run(self, listed: np.ndarray | None) -> Findings:
        """At the user's wave numbers, or at all of them."""
        inviscid = None
        if listed is None or not listed.shape[1]:
            inviscid = InviscidLimit(self.slicer.profile.shock, self.frame)
        try:
            for _ in range(MAX_ENLARGEMENTS):
                cuts, rays, doubts = self._within_cutoffs(listed, inviscid)
                rings = [] if self.bounds.radius else self._rings(cuts, rays)
                if not any(isinstance(ring, Contour) and ring.winding for ring in rings):
                    break
                self.enlargement *= BEYOND
            else:
                doubts.append("there are more eigenvalues beyond the cut-off in |lam|, however far it is raised")
        except JaxEvansError as error:
            return Findings([], [], "not examined", [f"there is no high-frequency cut-off: {error}"], None)
        doubts += [f"beyond the cut-off in |lam|, {ring}" for ring in rings if isinstance(ring, JaxEvansError)]

        self.slicer.locate(cuts + [cut for ray in rays for cut in ray.cuts])
        bands = []
        if unstable := [ray for ray in rays if ray.is_unstable]:
            leading = max(unstable, key=lambda ray: max(map(growth_rate, ray.cuts)))
            bands = unstable_bands(leading)
            add_peak(leading)
        status = inviscid.status if inviscid else "not examined"
        doubts += [f"inviscid stability is {status}"] if status.startswith("unresolved") else []
        doubts += [doubt for ray in rays for doubt in ray.doubts]
        slices = [cut.for_the_user(self.frame) for cut in cuts + [cut for ray in rays for cut in ray.cuts]]
        for part, xi in zip(slices, [] if listed is None else listed):
            part.xi = xi  # without the rounding of the change of frame
        misfit = _misfit(rings[0]) if rings else None
        return Findings(slices, bands, status, doubts, misfit, self.slicer.left_out, self.slicer.off_axis)

    def _within_cutoffs(
        self, listed: np.ndarray | None, inviscid: InviscidLimit | None
    ) -> tuple[list[Cut], list[Ray], list[str]]:
        """The slices that belong to no ray, the rays, and the doubts between rays."""
        if listed is not None:
            if len(listed) > 10:
                self.slicer.expect(len(listed))
            return self.slicer.cut(self.frame.own_xi(listed)), [], []
        assert inviscid is not None
        directions = Directions(self.slicer, inviscid, self._ray, is_bound_given=bool(self.bounds.max_xi))
        directions.scan()
        on_axis = self.slicer.cut(np.zeros((1, self.slicer.rough.transverse)))
        if not self.bounds.max_xi and self.cutoffs.is_conservative:
            directions.doubts.append("without dissipation nothing bounds the unstable |xi|. Give max_xi")
        return on_axis, [directions.rays[angle] for angle in sorted(directions.rays)], directions.doubts

    def _rings(self, cuts: list[Cut], rays: list[Ray]) -> list[Contour | JaxEvansError]:
        """Beyond every slice that belongs to no ray, and beyond a few on each ray, up to its cut-off."""
        report("checking beyond the cut-off")
        chosen = list(cuts)
        for ray in rays:
            sizes = np.array([cut.size for cut in ray.cuts])
            places = {int(np.argmin(abs(np.log(sizes * 4**index / ray.highest)))) for index in range(RINGS)}
            chosen += [ray.cuts[place] for place in sorted(places)]
        return self.slicer.count_beyond([cut for cut in chosen if cut.region], BEYOND)


def _misfit(ring: Contour | JaxEvansError) -> float | None:
    """The largest distance of log D from the nearest C lam^p exp(a sqrt(lam) + c lam), on the outer half of a ring."""
    if isinstance(ring, JaxEvansError):
        return None
    lam = ring.points - 1j * (ring.points.imag.max() + ring.points.imag.min()) / 2
    lam = lam / abs(lam).max()
    is_outer = abs(lam) > 0.5
    lam = lam[is_outer]
    logs = ring.logs[is_outer]
    basis = np.column_stack([lam**0, np.log(lam), np.sqrt(lam), lam])
    return float(abs(logs - basis @ np.linalg.lstsq(basis, logs)[0]).max())
