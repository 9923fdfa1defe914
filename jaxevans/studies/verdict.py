"""`check_stability`: one answer over all frequencies."""

import platform
from importlib import metadata
from typing import Any

import numpy as np

from ..equations.shock import Shock
from ..errors import InputError, JaxEvansError
from ..evans.evans import Evans
from ..evans.viscous import Viscous
from ..profiles.profile import Profile
from ..support import arguments
from ..support.progress import long_work
from ..support.tracing import detach, eagerly, numbers
from ..version import __version__
from ..zeros.regions import Semicircle
from .limits import Inviscid, inviscid_stability, outer_radius, steepness
from .report import Report
from .slices import DIP, Slice, Slicer

MAX_SLICES = 10_000
DIRECTIONS = 6
MAX_DIRECTIONS = 18
EVIDENCE = "The cut-off rests on convergence to high-frequency asymptotics: numerical evidence, not a proof."


def check_stability(
    shock: Shock | Profile,
    xi: Any = None,
    *,
    radius: float | None = None,
    max_xi: float | None = None,
    inner: float = 0.0,
    rtol: float = 1e-8,
) -> Report:
    """Is the shock spectrally stable? Whatever cannot be resolved makes the verdict "inconclusive".

    Args:
        shock: a `Shock`, or a `Profile` of one.
        xi: wave numbers to which the question is restricted, as in a periodic channel. By default, all.
        radius, max_xi: bounds on unstable |lam| and |xi|, if you have proved some. By default they are estimated.
        inner: leave out |lam| < inner.
        rtol: of the Evans function.
    """
    inner = Semicircle(1e8 if radius is None else radius, inner).inner
    max_xi = None if max_xi is None else float(arguments.between("max_xi", max_xi, 0))
    with eagerly(), long_work():
        evans = Evans(detach(shock), rtol=rtol)
        core = evans._core
        waves = _listed(core, 0.0 if xi is None and not core.transverse else xi)
        settings = _settings(
            evans, xi=None if xi is None else numbers(xi).tolist(), radius=radius, max_xi=max_xi, inner=inner
        )

        def early(verdict: str, reason: str, covered: str) -> Report:
            return Report(verdict, [reason], covered, "not examined", [], [], settings, evans.profile)

        if growing := _essential(core, waves):
            return early("unstable", growing, "the essential spectrum of the end states")
        speed, edge = float(core.setting.speeds.max()), np.zeros(core.transverse)
        if waves is not None:
            edge = waves[np.argmax(np.linalg.norm(waves, axis=1))]
        try:
            reach, settings["misfit"] = (float(radius), None) if radius else outer_radius(core, edge)
        except JaxEvansError as error:
            return early("inconclusive", f"there is no high-frequency cut-off: {error}", "nothing")
        # An unstable wave of length 1 / xi oscillates no faster than the fastest characteristic allows.
        grows = waves is None and not radius
        slicer = Slicer(
            evans,
            lambda size: max(reach, 2 ** np.ceil(np.log2(1.2 * speed * size))) if grows and size else reach,
            inner,
        )
        if waves is None:
            slices, bands, inviscid, reasons = _all_waves(slicer, max_xi, max_xi or steepness(core))
            covered = f"all |xi| <= {max(piece.size for piece in slices):.4g}, sampled on {len(slices)} slices, and "
        else:
            slices, bands, reasons = slicer.cut(waves), [], []
            inviscid = inviscid_stability(evans.shock, waves[:0]).status if not core.transverse else "not examined"
            covered = "only the listed xi, and " if core.transverse else ""
    covered += f"Re lam >= 0 with {f'{inner:g} <= ' if inner else ''}|lam| <= {max(p.radius for p in slices):g}."
    covered += "" if radius and (max_xi or waves is not None) else f" {EVIDENCE}"
    reasons += [f"at |xi| = {piece.size:.4g}, {piece.problem}" for piece in slices if piece.problem]
    verdict = "unstable" if any(piece.count for piece in slices) else "inconclusive" if reasons else "stable"
    return Report(verdict, reasons, covered, inviscid, slices, bands, settings, evans.profile)


def _listed(core: Viscous, xi: Any) -> np.ndarray | None:
    if xi is None:
        return None
    waves = numbers(core.wave_numbers(xi))
    count = int(np.prod(waves.shape[:-1]))
    if not 0 < count <= MAX_SLICES:
        raise InputError(f"give from 1 to {MAX_SLICES:,} values of xi, not {count:,}; or none, for all of them.")
    return waves.reshape(count, core.transverse)


def _settings(evans: Evans, **options: Any) -> dict[str, Any]:
    shock = evans.shock
    versions = {"python": platform.python_version(), "jaxevans": __version__}
    versions |= {name: metadata.version(name) for name in ("jax", "diffrax", "numpy")}
    states = {name: np.asarray(getattr(shock, name)).tolist() for name in ("left", "right", "speed")}
    return {
        **options,
        "rtol": evans.rtol,
        "kind": shock.kind,
        **states,
        "params": repr(shock.params),
        "versions": versions,
    }


def _unit(angles: Any, transverse: int) -> np.ndarray:
    return np.column_stack([np.cos(angles), np.sin(angles)])[:, :transverse]


def _essential(core: Viscous, waves: np.ndarray | None) -> str | None:
    if waves is None:
        directions = _unit(np.arange(DIRECTIONS if core.transverse > 1 else 1) * np.pi / DIRECTIONS, core.transverse)
        sizes = np.append(0, core.setting.wave_number * np.geomspace(1e-2, 1e3, 11))
        waves = (sizes[:, None, None] * directions).reshape(-1, core.transverse)
    for xi in waves:
        if len(growing := core.growing_waves(xi)):
            lam = growing[np.argmax(growing.real)]
            return f"an end state is itself unstable: its essential spectrum holds lam = {lam:.4g} at xi = {xi}"
    return None


def _is_isotropic(evans: Evans, size: float) -> bool:
    """Whether D is the same in three unrelated directions. Then one direction stands for all."""
    lam = evans._core.scale * np.array([[0.1 + 0.4j], [0.5], [0.05 - 0.2j]])
    values = np.asarray(evans(lam, size * _unit([0, 1, 2.2], 2)))
    return bool((abs(values - values[:, :1]) <= 100 * evans.rtol * abs(values)).all())


def _all_waves(slicer: Slicer, fixed: float | None, highest: float) -> tuple[list[Slice], list, str, list[str]]:
    """The slices, the unstable bands, the inviscid status and the doubts.

    Since D(conj lam, -xi) = conj D(lam, xi), half of the directions suffice.
    """
    core, highest = slicer.core, highest if fixed else 2 ** np.ceil(np.log2(highest))
    several = core.transverse == 2 and not _is_isotropic(slicer.evans, core.setting.wave_number / 2)
    angles = np.arange(DIRECTIONS if several else 1) * np.pi / DIRECTIONS
    fine = np.arange(4 * DIRECTIONS if several else 1) * np.pi / (4 * DIRECTIONS)
    inviscid: Inviscid = inviscid_stability(slicer.evans.shock, _unit(fine, core.transverse))
    rays, doubts = {}, [f"inviscid stability is {inviscid.status}"] * inviscid.status.startswith("unresolved")
    worst = None
    if inviscid.status == "unstable":
        slicer.seeds.append((inviscid.direction, inviscid.zeros))
        worst = float(np.arctan2(inviscid.direction[1], inviscid.direction[0])) if several else 0.0
        angles = np.append(angles[abs(angles - worst) > 1e-9], worst)
    while len(angles):
        for angle in angles:
            status = "" if inviscid.status == "unstable" and angle != worst else inviscid.status
            rays[angle], more = slicer.ray(_unit([angle], core.transverse)[0], highest, bool(fixed), status)
            doubts += more
        angles = _between_rays(rays) if several else angles[:0]
        if len(angles) and len(rays) >= MAX_DIRECTIONS:
            doubts.append("|D| dips too sharply between directions to resolve")
            break
    leading = max(rays.values(), key=lambda ray: max(piece.eigenvalues.real.max(initial=0) for piece in ray))
    bands = slicer.bands(leading)
    leading[:] = sorted(leading + slicer.peak(leading), key=lambda piece: piece.size)
    slices = slicer.cut(np.zeros((1, core.transverse))) + [piece for angle in sorted(rays) for piece in rays[angle]]
    return slices, bands, inviscid.status, doubts


def _between_rays(rays: dict[float, list[Slice]]) -> np.ndarray:
    """New directions beside any whose margin dips below its neighbours'. None once some slice is unstable."""
    if any(piece.count != 0 for ray in rays.values() for piece in ray):
        return np.zeros(0)
    angles = np.array(sorted(rays))
    margins = np.array([min(piece.margin for piece in rays[angle]) for angle in angles])
    beside = np.array([np.roll(margins, 1), np.roll(margins, -1)])
    dips = (margins <= beside.min(0)) & (beside.max(0) > DIP * margins)
    return (angles + np.diff(angles, append=angles[0] + np.pi) / 2)[dips | np.roll(dips, -1)]
