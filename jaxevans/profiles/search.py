"""The search for a connecting orbit without a guess: cheap starts first, then dearer ones. Each stage is finite."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from ..equations import hugoniot
from ..equations.laws import Equations
from ..errors import JaxEvansError, ProfileError
from ..support.progress import report
from .comparison import with_others
from .conditions import family_size, first_pins
from .guesses import Ends, Samples, Shooting, ramp, smoothed
from .profile import Curve
from .refinement import Solution, centred, first_curve, refine
from .relaxation import bent_ramps, relaxed
from .rest_points import rest_points

ROUGH = 1e-5
"""The tolerance of a profile that serves only as a start."""
WEAK = 0.03
"""Continuation starts at this fraction of the amplitude."""
MAX_ATTEMPTS = 60
RAMPS = 24
ROUNDS = 5
"""Of that many bent ramps each. The whole of a round is followed up, so that a second profile may show itself."""
FOLLOWED_UP = 10
NEAR_MISSES = 3
"""This many go on to multiple shooting, which is dear."""


def from_samples(
    equations: Equations,
    ends: Ends,
    samples: Samples,
    phase: Mapping[int, float],
    rtol: float,
    *,
    keep: bool = False,
    method: str = "collocation",
) -> Solution:
    pins = first_pins(ends, equations.hyperbolic, phase)
    with np.errstate(all="ignore"):
        curve = first_curve(equations, centred(samples, ends, pins[0]), ends, rtol)
        return refine(equations, ends, curve, pins, rtol, keep=keep, method=method)


def stretched(curve: Curve, ends: Ends) -> Curve:
    """A profile of a nearby shock, stretched to these end states and decay rates."""
    left, right = np.asarray(curve.ends)
    U = np.asarray(curve.nodes)
    jump = right - left
    new_ends = np.stack([end.state for end in ends])
    new_jump = new_ends[1] - new_ends[0]
    progress = ((U - left) @ jump / (jump @ jump))[..., None]
    # A component with a clear jump is rescaled by itself, which keeps it between its end values.
    has_clear_jump = np.abs(jump) > 0.5 * np.ptp(U, axis=(0, 1))
    progress = np.where(has_clear_jump, (U - left) / np.where(jump == 0, 1, jump), progress)
    bulge = (U - left - progress * jump) * np.linalg.norm(new_jump) / np.linalg.norm(jump)
    rates = np.array([end.slowest for end in ends])
    stretch = np.clip(np.asarray(curve.rates) / rates, 0.2, 5)
    edges = np.asarray(curve.edges)
    return Curve(edges * np.where(edges < 0, *stretch), new_ends[0] + progress * new_jump + bulge, new_ends, rates)


def transplanted(curve: Curve, ends: Ends) -> Samples:
    """Samples of the `stretched` profile."""
    curve = stretched(curve, ends)
    intervals = len(curve.nodes)
    x = np.interp(np.linspace(0, intervals, 16 * intervals + 1), np.arange(intervals + 1), curve.edges)
    return Samples(x, curve(x))


def check_dimensions(equations: Equations, ends: Ends) -> None:
    for name, verb, end in zip(("left", "right"), ("leaves", "enters"), ends):
        if not len(end.rates):
            raise ProfileError(
                f"no profile connects these states: no orbit of the profile equation {verb} the {name} state. "
                "This is an expansion shock, which violates the entropy condition. Try swapping left and right."
            )


Batches = Iterable[list[Samples]]
"""The starts of one stage. Those in one batch are all followed up."""


def search(equations: Equations, ends: Ends, phase: Mapping[int, float], rtol: float, method: str) -> Solution:
    """Shooting converges only from nearby, so it starts from the rough result of the usual search."""
    if method == "collocation":
        return _search(equations, ends, phase, rtol)
    rough = _search(equations, ends, phase, ROUGH)
    solutions = [
        from_samples(equations, ends, transplanted(solution.curve, ends), phase, rtol, method=method)
        for solution in (rough, *rough.others)
    ]
    return with_others(equations, solutions)


def _search(equations: Equations, ends: Ends, phase: Mapping[int, float], rtol: float) -> Solution:
    reason = "no start came near one"
    stages = _stages(equations, ends)
    for name, batches, method in stages:
        report(f"profile: trying {name}")
        for batch in batches():
            found = []
            for samples in batch:
                try:
                    found.append(from_samples(equations, ends, samples, phase, rtol, method=method))
                except ProfileError as error:
                    reason = str(error)
            if found:
                return with_others(equations, found)
    raise ProfileError(
        f"no connecting profile was found. We tried {'; '.join(name for name, _, _ in stages)}. In the last attempt, "
        f"{reason}. There may be none: another rest point may lie between the states, or (H1) may fail on the way"
        f"{', or no profile may meet the phase conditions' if phase else ''}. If you know one roughly, pass a guess."
    )


def _stages(equations: Equations, ends: Ends) -> list[tuple[str, Callable[[], Batches], str]]:
    """The name of each stage, its starts, and the method that refines them."""
    viscous = equations.n - equations.hyperbolic
    method = "collocation"
    shooting = Shooting(equations, ends)
    near_misses: list[Samples] = []

    def shots() -> Batches:
        for stiff in (False, True):
            for samples in shooting.shots(stiff=stiff):
                near_misses.append(samples)
                yield [samples]

    def from_bent_ramps() -> Batches:
        rng = np.random.default_rng(0)
        for _ in range(ROUNDS):
            with np.errstate(all="ignore"):
                paths = relaxed(equations, ends, bent_ramps(equations, ends, RAMPS, rng))
            near_misses.extend(paths[:1])
            yield [smoothed(path) for path in paths[:: len(paths) // FOLLOWED_UP + 1]]

    # The ramp usually serves, and it spares the compilation of a shot.
    stages: list[tuple[str, Callable[[], Batches], str]] = [("a straight ramp", lambda: [[ramp(ends)]], method)]
    wide = (f"up to {ROUNDS * RAMPS} bent ramps", from_bent_ramps, method)
    single = ("shots from the end states", shots, method)
    # An orbit on a manifold of one dimension cannot escape a shot.
    has_lone_orbit = min(len(end.rates) for end in ends) == 1
    stages += [single] if viscous == 1 else [single, wide] if has_lone_orbit else [wide, single]
    if family_size(ends, viscous) > 0:
        stages.append(
            (
                f"up to {MAX_ATTEMPTS} steps of continuation from a weak shock",
                lambda: ([s] for s in _continued(equations, ends)),
                method,
            )
        )
    stages.append(
        (
            f"multiple shooting from up to {NEAR_MISSES} near misses",
            lambda: ([s] for s in near_misses[:NEAR_MISSES]),
            "shooting",
        )
    )
    return stages


def _weaker_shocks(equations: Equations) -> np.ndarray | None:
    """Points (U, s) on the Hugoniot curve from a weak shock up to this one, if the curve leads to the left state."""
    left = np.asarray(equations.left)
    point = np.append(equations.right, equations.speed)
    amplitude = np.linalg.norm(point[:-1] - left)
    for sign in (1, -1):
        points = [point]
        for step in hugoniot.leaving(equations, point, sign):
            points.append(step)
            distance = np.linalg.norm(step[:-1] - left)
            if distance < WEAK * min(amplitude, np.linalg.norm(left) or amplitude):
                return np.array(points[::-1])
            if distance > 3 * amplitude:
                break
    return None


def _continued(equations: Equations, ends: Ends) -> Iterator[Samples]:
    path = _weaker_shocks(equations)
    if path is None:
        return
    done = -1
    stride = 1
    curve = None
    for _ in range(MAX_ATTEMPTS):
        index = min(done + stride, len(path) - 1)
        report(f"profile: continuing from a weak shock, step {index + 1} of {len(path)}")
        weaker = equations.moved(right=path[index, :-1], speed=np.array(path[index, -1]))
        try:
            own = rest_points(weaker)
            check_dimensions(weaker, own)
            curve = from_samples(weaker, own, ramp(own) if curve is None else transplanted(curve, own), {}, ROUGH).curve
        except JaxEvansError:
            if stride == 1:
                return
            stride //= 2
            continue
        if index == len(path) - 1:
            yield transplanted(curve, ends)
            return
        done = index
        stride = stride + 1
