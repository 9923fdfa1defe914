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

from ..equations.laws import Equations
from ..errors import JaxEvansError, ProfileError
from ..evans.analytic import tolerance
from ..evans.evans import profile_for
from ..evans.linear_evans import LinearEvans
from ..evans.problem import weighted
from ..profiles.profile import Profile, Subject, pattern_of
from ..support.progress import long_work, report
from ..support.tracing import detach, eagerly, numbers
from ..version import __version__
from . import wording
from .derivatives import differentiable
from .end_states import EssentialGrowth
from .findings import NOT_EXAMINED, DifferentVerdicts, EndWave
from .linear_verdict import linear_verdict
from .question import Bounds, Question, listed_wave_numbers
from .report import Report, xi_as_argument
from .rules import VerdictRules, rules_for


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
        profile, rtol = _profile(detach(shock), tolerance(rtol))
        rules = rules_for(profile)
        listed = listed_wave_numbers(xi, profile.shock.dim - 1)
        question = Question(bounds, listed, None if floquet is None else rules.listed_exponents(floquet))
        in_space = rules_for(weighted(profile, weight, listed))
        settings = _settings(rules, question, xi, rtol) | in_space.space_settings()

        growth = _essential_growth(in_space.profile.shock.equations, listed)
        if growth.fastest:
            return _on_growing_end(growth.fastest, rules, in_space, listed, settings)
        first = replace(_on_eigenvalues(in_space, question, rtol, growth, settings), profile=profile)
        others = () if isinstance(shock, Profile) else profile.others
        rest = [_on_eigenvalues(rules_for(other), question, rtol, growth, settings) for other in others]
        return _of_all_profiles([first, *rest])


def _profile(subject: Subject, rtol: float) -> tuple[Profile, float]:
    """Often no profile is found because an end state is unstable, and then that is the cause to name."""
    try:
        return profile_for(subject, rtol)
    except ProfileError as error:
        with suppress(JaxEvansError, np.linalg.LinAlgError, ValueError):
            if wave := _essential_growth(pattern_of(subject).equations, None).fastest:
                error.args = (wording.without_a_profile(str(error), wave),)
        raise


def _essential_growth(equations: Equations, listed: np.ndarray | None) -> EssentialGrowth:
    report("the essential spectrum")
    return EssentialGrowth(equations, listed)


def fastest_end_wave(equations: Equations, listed: np.ndarray | None) -> tuple[complex, Any] | None:
    """If a wave grows on an end state: i times the frequency of the fastest, and its xi."""
    wave = EssentialGrowth(equations, listed).fastest
    if wave is None:
        return None
    return complex(0, wave.lam.imag), xi_as_argument(np.array(wave.xi))


def _on_growing_end(
    wave: EndWave, rules: VerdictRules, in_space: VerdictRules, listed: np.ndarray | None, settings: dict[str, Any]
) -> Report:
    """The `rules` are those of the profile itself, and `in_space` those of the weighted one."""
    return Report(
        verdict="unstable",
        reasons=[". ".join([wording.in_words(wave), *rules.remarks_on_growth(listed)])],
        covered=wording.coverage_of_end_states(in_space, rules.profile.shock),
        inviscid=wording.inviscid_in_words(NOT_EXAMINED),
        slices=[],
        bands=[],
        settings=settings,
        profile=rules.profile,
    )


def _on_eigenvalues(
    rules: VerdictRules, question: Question, rtol: float, growth: EssentialGrowth, settings: dict[str, Any]
) -> Report:
    """Of one profile, whose end states do not grow."""
    found = rules.find_unstable(question, max(rtol, float(rules.profile.error)))
    return Report(
        verdict=found.verdict,
        reasons=wording.reasons(found, rules),
        covered=wording.coverage(found, question, rules, growth),
        inviscid=wording.inviscid_in_words(found.inviscid),
        slices=found.slices,
        bands=list(found.bands),
        settings=settings | {"misfit": found.misfit},
        profile=rules.profile,
        resolution=found.resolution,
        instabilities=found.instabilities,
    )


def _of_all_profiles(reports: list[Report]) -> Report:
    """The first report, with a verdict that holds for every profile."""
    first = reports[0]
    if len(reports) == 1:
        return first
    verdicts = [single.verdict for single in reports]
    resolution = max(single.resolution for single in reports)
    together = replace(first, resolution=resolution, settings=first.settings | {"verdicts": verdicts})
    if len(set(verdicts)) == 1:
        return together
    reason = wording.in_words(DifferentVerdicts(tuple(verdicts)))
    return replace(together, verdict="inconclusive", reasons=[reason, *first.reasons])


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "jaxevans": __version__}
    return versions | {name: metadata.version(name) for name in ("jax", "diffrax", "numpy")}


def _settings(rules: VerdictRules, question: Question, xi: Any, rtol: float) -> dict[str, Any]:
    """What is needed to reproduce a verdict, apart from its weight. `xi` is as the user gave it."""
    wave = rules.profile.shock
    settings = {
        "xi": None if xi is None else numbers(xi).tolist(),
        **question.bounds._asdict(),
        "rtol": rtol,
        "kind": wave.kind,
        **rules.wave_settings(),
        "names": wave.system.names and list(wave.system.names),
        "params": repr(wave.params),
        "versions": dict(_versions()),
    }
    if wave.system.typed is not None:
        settings["params"] = repr({name: float(value) for name, value in wave.params.items()})
        settings["equations"] = repr(wave.system)
    if question.exponents is not None:
        settings["floquet"] = question.exponents.tolist()
    return settings
