"""`check_stability`: one answer over all frequencies. docs/accuracy.md lists its steps.

The work is done in the natural frame of the equations, so it is the same whatever frame and units the user has chosen.
"""

import platform
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ..equations.dispersion import end_waves
from ..equations.essential import end_growth
from ..equations.hypotheses import is_singular
from ..equations.laws import Equations, at_ends
from ..equations.planar import SIDES, Planar, polish_in_words
from ..equations.scales import natural_frame
from ..equations.thresholds import sides_with_a_kink
from ..errors import InputError, JaxEvansError, ProfileError
from ..evans.analytic import tolerance
from ..evans.evans import profile_for
from ..evans.linear_evans import LinearEvans
from ..kinds.front.wave import Wave
from ..kinds.front.weights import kind_of_growth, space_in_words, users_weight, weighted
from ..kinds.train.examination import TrainExamination
from ..kinds.train.exponents import listed_exponents
from ..profiles.profile import Profile, Subject, pattern_of
from ..support import arguments
from ..support.progress import long_work, report
from ..support.tracing import detach, eagerly, numbers
from ..version import __version__
from .derivatives import differentiable
from .examination import Bounds, Examination, Findings
from .linear_verdict import linear_verdict
from .report import Report
from .slices import Slice

MAX_SLICES = 10_000


@differentiable
def check_stability(
    shock: Subject | LinearEvans,
    xi: Any = None,
    *,
    radius: float | None = None,
    max_xi: float | None = None,
    inner: float = 0.0,
    rtol: float = 1e-8,
    weight: Any = None,
    floquet: Any = None,
) -> Report:
    """Is a shock or a wave spectrally stable? Whatever cannot be resolved makes the verdict "inconclusive".

    Args:
        shock: a `Shock`, a `Wave` or a `PeriodicWave`, for a verdict on every profile that the search meets; or one
            `Profile`. That on a wave train covers all Floquet exponents, unless you list some. Or a `LinearEvans`,
            with a `radius`.
        xi: wave numbers to which the question is restricted, as in a periodic channel. By default, all.
        radius: a bound on the unstable |lam|, if you have proved one. By default it is estimated.
        max_xi: likewise, a bound on the unstable |xi|.
        inner: leave out |lam| < inner.
        rtol: of the Evans function.
        weight: for a front or a pulse, as for `Evans`. The verdict is then about that weighted space.
        floquet: for a wave train, Floquet exponents to which the question is restricted. `[0.0]` is a ring of one
            period. By default, all.

    Returns:
        A `Report`. Print it to see the evidence.

    Raises:
        ProfileError: if there is no profile to examine.

    Example:
        >>> import jaxevans as je
        >>> je.check_stability(je.models.burgers()).verdict
        'stable'
    """
    bounds = Bounds.checked(radius, max_xi, inner)
    if isinstance(shock, LinearEvans):
        unused = {"xi": xi, "max_xi": max_xi, "weight": weight, "floquet": floquet}
        return linear_verdict(shock, bounds, unused, dict(_versions()))
    with eagerly(), long_work():
        profile, own_rtol = _profile(detach(shock), tolerance(rtol))
        listed = listed_wave_numbers(xi, profile.shock.dim - 1)
        settings = {"xi": None if xi is None else numbers(xi).tolist(), **bounds._asdict(), "rtol": own_rtol}
        settings |= _reproduction(profile.shock)
        exponents = listed_exponents(floquet, profile)
        settings |= {} if exponents is None else {"floquet": exponents.tolist()}
        in_space = weighted(profile, weight, listed)
        pair = users_weight(in_space)
        settings |= {} if pair is None else {"weight": _as_lists(pair)}
        growing, evidence = _growing_end_state(in_space.shock, listed)
        if growing:
            covered = " ".join(
                ["the essential spectrum of the end states.", *_on_weight(in_space), *_on_polish(profile.shock)]
            )
            if isinstance(profile.shock, Wave):
                with suppress(JaxEvansError, np.linalg.LinAlgError):
                    growing += f". {kind_of_growth(profile, listed)}"
            return Report("unstable", [growing], covered, "not examined", [], [], settings, profile)

        def judged(own: Profile) -> Report:
            accuracy = max(own_rtol, float(own.error))
            if own.shock.equations.period is None:
                found = Examination(own, bounds, accuracy).run(listed)
            else:
                found = TrainExamination(own, bounds, accuracy, exponents).run(listed)
            problems = [_located(part) for part in found.slices if part.problem]
            reasons = found.doubts + problems
            is_unstable = bool(found.instabilities) or any(part.count for part in found.slices)
            verdict = "unstable" if is_unstable else "inconclusive" if reasons else "stable"
            covered = _coverage(found, bounds, listed, own, evidence)
            own_settings = settings | {"misfit": found.misfit}
            return Report(
                verdict,
                reasons,
                covered,
                found.inviscid,
                found.slices,
                found.bands,
                own_settings,
                own if pair is None else profile,
                found.resolution,
                found.instabilities,
            )

        others = () if isinstance(shock, Profile) else profile.others
        return _of_all_profiles([judged(own) for own in (in_space, *others)])


def _located(part: Slice) -> str:
    return (f"at |xi| = {part.size:.4g}, " if len(part.xi) else "") + str(part.problem)


def _of_all_profiles(reports: list[Report]) -> Report:
    """The first report, with a verdict that holds for every profile."""
    first = reports[0]
    verdicts = [own.verdict for own in reports]
    if len(reports) == 1:
        return first
    together = replace(
        first, resolution=max(own.resolution for own in reports), settings=first.settings | {"verdicts": verdicts}
    )
    if len(set(verdicts)) == 1:
        return together
    names = ["report.profile", *(f"report.profile.others[{index}]" for index in range(len(reports) - 1))]
    each = ", ".join(f"{name} is {verdict}" for name, verdict in zip(names, verdicts))
    reason = f"the shock has {len(reports)} profiles or more, and they differ: {each}. Check the one that you mean"
    return replace(together, verdict="inconclusive", reasons=[reason, *first.reasons])


def _profile(problem: Subject, rtol: float) -> tuple[Profile, float]:
    """Often no profile is found because an end state is unstable, and then that is the cause to name."""
    try:
        return profile_for(problem, rtol)
    except ProfileError as error:
        with suppress(JaxEvansError, np.linalg.LinAlgError, ValueError):
            if growing := _growing_end_state(pattern_of(problem), None)[0]:
                error.args = (f"{error} Any such wave would be unstable, since {growing}.",)
        raise


def listed_wave_numbers(xi: Any, transverse: int) -> np.ndarray | None:
    """The wave numbers to which the question is restricted, as rows. In one dimension there is one, and it is empty."""
    if xi is None and transverse:
        return None
    waves = numbers(arguments.wave_numbers(0.0 if xi is None else xi, transverse))
    count = int(np.prod(waves.shape[:-1]))
    if not 0 < count <= MAX_SLICES:
        raise InputError(f"give from 1 to {MAX_SLICES:,} values of xi, not {count:,}; or none, for all of them.")
    return waves.reshape(count, transverse)


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "jaxevans": __version__}
    return versions | {name: metadata.version(name) for name in ("jax", "diffrax", "numpy")}


def _reproduction(shock: Planar) -> dict[str, Any]:
    versions = dict(_versions())
    states = {name: np.asarray(getattr(shock, name)).tolist() for name in ("left", "right", "speed")}
    names = shock.system.names and list(shock.system.names)
    if shock.equations.period is not None:
        states = {"period": float(shock.equations.period), "mean": states["left"], "speed": states["speed"]}
    given = {"kind": shock.kind, **states, "names": names, "params": repr(shock.params), "versions": versions}
    if shock.system.typed is None:
        return given
    params = {name: float(value) for name, value in shock.params.items()}
    return given | {"params": repr(params), "equations": repr(shock.system)}


def _fastest_growth(equations: Equations, listed: np.ndarray | None) -> tuple[tuple[Any, ...] | None, str]:
    """Of the fastest wave that grows on an end state: its side, its wave numbers across and along the front, and lam.

    Or else None, and how it is known that there is none. A wave train has no end states.
    """
    if equations.period is not None:
        return None, ""
    frame = natural_frame(equations)
    waves = end_waves(equations.moved(frame=frame))
    if equations.dim == 1:
        listed = np.zeros((1, 0))
    growing, evidence = end_growth(waves, None if listed is None else frame.own_xi(listed))
    if not len(growing.lam):
        return None, evidence
    side, k, lam = (part[0] for part in growing)
    # The search comes near to a peak at k = 0, and leaves rounding error where the exact value is 0.
    k = np.where(abs(k) > 1e-5 * waves.wave_numbers[0], k, 0.0)
    size = max(abs(lam), abs(waves.rates(side, waves.wave_numbers[0] * np.eye(waves.dim)[0])).min())
    lam = lam if (k.any() and abs(lam.imag) > 1e-12 * abs(lam)) or abs(lam.imag) > 1e-4 * size else lam.real + 0j
    return (side, k[0], frame.users_xi(k[1:]), lam + frame.origin(k[1:])), evidence


def fastest_end_wave(equations: Equations, listed: np.ndarray | None) -> tuple[complex, Any] | None:
    """If a wave grows on an end state: i times the frequency of the fastest, and its xi."""
    fastest, _ = _fastest_growth(equations, listed)
    if fastest is None:
        return None
    _, _, xi, lam = fastest
    return complex(0, lam.imag), xi.tolist() if len(xi) > 1 else float(xi.sum())


def _growing_end_state(shock: Planar, listed: np.ndarray | None) -> tuple[str | None, str]:
    """In words, the fastest wave that grows on an end state, if there is one; and how it is known if there is none."""
    report("the essential spectrum")
    fastest, evidence = _fastest_growth(shock.equations, listed)
    if fastest is None:
        return None, evidence
    side, k, xi, lam = fastest
    along = f" and xi = {', '.join(f'{part:.4g}' for part in xi)}" if len(xi) else ""
    text = (
        f"an end state is itself unstable: the essential spectrum of the {('left', 'right')[side]} one holds "
        f"lam = {lam:.4g}, at the wave number {k:.4g} across the front{along}"
    )
    return text, evidence


def _as_lists(weight: Any) -> Any:
    if isinstance(weight, dict):
        return {name: _as_lists(pair) for name, pair in weight.items()}
    return [float(own) for own in weight]


def _on_weight(profile: Profile) -> list[str]:
    return [] if profile.shock.equations.weight is None else [space_in_words(profile)]


def _on_kinks(shock: Planar) -> list[str]:
    sides = sides_with_a_kink(shock.equations) if shock.equations.period is None else []
    if not sides:
        return []
    return [
        f"The laws have a kink at the {' and the '.join(SIDES[side] for side in sides)} state, and are linearised on "
        "the side of it that the profile lies on. Perturbations that pass to the other side are not covered."
    ]


def _on_polish(shock: Planar) -> list[str]:
    moves = polish_in_words(shock)
    return [f"(What you gave was polished to the nearby rest states: {', '.join(moves)}.)"] if moves else []


def _touches_origin(wave: Planar) -> bool:
    """Whether a constant perturbation of an end state stays, as it does for a conserved quantity."""
    return bool(is_singular(at_ends(wave.equations).weighted(wave.equations.weight).dg).any())


def _coverage(found: Findings, bounds: Bounds, listed: np.ndarray | None, profile: Profile, evidence: str) -> str:
    if not any(part.radius for part in found.slices):
        return "nothing"
    sizes = [part.size for part in found.slices if part.size]
    text = "only the listed xi, and " if profile.shock.dim > 1 else ""
    if found.instabilities:
        text = "the fastest growth, which was sought over " + (text if listed is not None else "all xi, and ")
    elif listed is None:
        text = f"all |xi| <= {max(sizes, default=0):.4g}, resolved on {len(found.slices)} slices, and "
    slides = any(part.center.imag for part in found.slices)
    slowest = found.resolution if found.resolution > bounds.inner else found.off_axis
    text += f"Re lam >= {slowest:.2g} with {f'{bounds.inner:g} <= ' if bounds.inner else ''}"
    text += f"|lam{' - center' if slides else ''}| <= {max(part.radius for part in found.slices):g}"
    text += ", where the center follows the waves along the front." if slides else "."
    if found.off_axis:
        text += " Essential spectrum lies along the imaginary axis, so the counts keep to the right of it."
    elif evidence and isinstance(profile.shock, Wave) and _touches_origin(profile.shock):
        text += " Essential spectrum touches the axis at lam = 0, so perturbations need not decay exponentially."
    if found.origin:
        text += f" The disc |lam| < {found.origin.radius:.2g} is examined by itself: it holds {found.origin.contents}."
    if profile.shock.kind == "overcompressive":
        text += " The profiles of this shock form a family, of which this is one member."
    given = [f"{name}={value:g}" for name, value in bounds._asdict().items() if value]
    text += f" It relies on the bounds that you gave: {', '.join(given)}." if given else ""
    needed = ["lam"] * (not bounds.radius) + ["xi"] * (listed is None and not bounds.max_xi)
    sources = {
        "an energy estimate along the profile": [name for name in needed if name in found.by_energy],
        "the equations frozen along the profile": [name for name in needed if name not in found.by_energy],
    }
    if profile.unknowns.has_jump:
        sources = {
            "a half ring beyond it, on which D has no zero and is near its high-frequency limit": ["lam"]
            * ("lam" in needed)
        }
    for source, names in sources.items():
        text += (
            f" The cut-off in {' and in '.join(f'|{name}|' for name in names)} comes from {source}." if names else ""
        )
    text += f" That no end state grows was decided {evidence}." if evidence else ""
    return " ".join(
        [
            text,
            *_on_weight(profile),
            *found.remarks,
            *_on_kinks(profile.shock),
            *_on_polish(profile.shock),
            "This is numerical evidence, not a proof.",
        ]
    )
