"""`find_zeros`: every zero in a region. The values on its contour give the power sums of the zeros z_j inside,

    sum_j z_j^m = (1 / 2 pi i) * integral of lam^m D'/D around the contour,

and so rough zeros (guesses.py). Aberth's iteration polishes them together, with N_j = D / D' at z_j:

    z_j <- z_j - N_j / (1 - N_j sum_{k != j} 1 / (z_j - z_k)).

A *patch* is a part of the region. One whose zeros are not all found that way is split in two.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int

from ..errors import ConvergenceError
from ..evans.analytic import Analytic
from ..support.printing import Printed, table, with_error
from ..support.progress import long_work, report
from ..support.tracing import Numbers, eagerly, is_traced, numbers
from .contours import Contour, trace_contours
from .counting import certain, checked_region
from .functions import as_analytic, traced_inputs
from .guesses import SAME, extent, from_moments, from_phase, from_rational_fits
from .newton import NEWTON, Found, attempt, newton_step, with_derivatives
from .origin import around_origin
from .regions import Circle, Region

MOST_AT_ONCE = 8
"""With more zeros than this, the moments say too little and the region is split first."""
ITERATIONS = 70
PATIENCE = 12
"""Iterations without a new smallest step, after which the points are taken to be as good as they get."""
MAX_PATCHES = 400
CUTS = (0.47, 0.56, 0.39)
"""Off centre, since zeros often lie on a line of symmetry."""
APART = 4
"""Zeros closer than this many times their errors count as one multiple zero."""
WELL_APART = 100
"""Two zeros are different if they lie this many times their errors apart."""
GUESSES_PER_ZERO = 3
ROUGH_STEPS = 8
SHARP_STEPS = 4
"""Of Newton's method. A zero of the rough function is a start within its error, so few are needed."""
RING = 32
CLUSTER_CIRCLES = 10

Job = tuple[Region, np.ndarray, Contour]
"""A region, a xi, and the resolved contour."""


@dataclass(frozen=True, repr=False)
class Zeros(Printed):
    """The zeros in a region, from `find_zeros`. Its length, its entries and its iteration are those of `zeros`.

    Attributes:
        zeros: each distinct zero once, by falling real part. Zeros that the accuracy cannot separate count as one.
        multiplicities: they add up to `count`.
        errors: estimates of the absolute errors.
        count: the winding number.
        region: the region that was searched.

    Example:
        >>> import jaxevans as je
        >>> found = je.find_zeros(lambda lam: (lam - 1) ** 2 * (lam + 1), je.Circle(0, 2))
        >>> len(found), found.multiplicities.tolist()
        (2, [2, 1])
    """

    zeros: Complex[np.ndarray, " m"]
    multiplicities: Int[np.ndarray, " m"]
    errors: Float[np.ndarray, " m"]
    count: int
    region: Region

    def __len__(self) -> int:
        return len(self.zeros)

    def __iter__(self) -> Iterator[complex]:
        return iter(self.zeros)

    def __getitem__(self, index: Any) -> Any:
        return self.zeros[index]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.zeros, dtype)

    def __repr__(self) -> str:
        found = zip(numbers(self.zeros), self.errors, self.multiplicities)
        rows = [(with_error(zero, error), str(many)) for zero, error, many in found]
        listed = f"\n{table(('zero', 'multiplicity'), rows)}" if rows else ""
        return f"Zeros: {self.count} in {self.region!r}{listed}"


def find_zeros(function: Any, region: Region, xi: Any = 0.0) -> Zeros:
    """All zeros of a function in a region, without a guess.

    If all are simple, they are differentiable in xi and in whatever `function` was built from.

    Args:
        function: an `Evans`, a `Lopatinski`, a `LinearEvans`, or any analytic function of an array of lam.
        region: a `Semicircle`, a `Circle` or a `Rectangle`.
        xi: one wave number.

    Returns:
        `Zeros`.

    Raises:
        ContourError: if they cannot be counted.
        ConvergenceError: if those that were located do not add up to the count.

    Example:
        >>> import jaxevans as je
        >>> D = je.Evans(je.models.burgers(dim=2))  # ripples decay like exp(-xi^2 t)
        >>> print(f"{je.find_zeros(D, je.Circle(-0.01, 0.005), xi=0.1)[0].real:.8f}")
        -0.01000000
    """
    analytic = as_analytic(function)
    inputs = traced_inputs(analytic)
    plain = analytic.detached()
    region = checked_region(plain, region)
    with eagerly(inputs, xi), long_work():
        wave = plain.single_xi(xi)
        found, _ = zeros_in(plain, region, numbers(wave))
        return _differentiated(analytic, found, wave) if is_traced(inputs, wave) else found


def zeros_in(analytic: Analytic, region: Region, xi: np.ndarray) -> tuple[Zeros, Contour]:
    """For plain numbers. And the contour that counted them."""
    region, in_disc, _ = (region, [], None) if xi.any() else around_origin(analytic, region)
    jobs = [(region, xi)]
    analytic, (contour,) = certain(analytic, jobs)
    job = jobs[0][0], xi, contour
    # A function without an estimate of its error cannot tell Newton's method when two zeros are the same.
    (found,) = (
        locate_together(analytic, analytic, [job]) if contour.winding and np.isfinite(contour.margin) else (None,)
    )
    return with_more(analytic, found or locate(analytic, *job), xi, in_disc), contour


def _differentiated(analytic: Analytic, found: Zeros, xi: Numbers) -> Zeros:
    errors = np.where(found.multiplicities > 1, np.nan, found.errors)  # a multiple zero never passes for simple
    return replace(found, zeros=with_derivatives(analytic, found.zeros, errors, xi * np.ones((len(found), 1))))


def with_more(analytic: Analytic, zeros: Zeros, xi: np.ndarray, more: list[Found]) -> Zeros:
    found = [Found(*own) for own in zip(zeros.zeros, zeros.multiplicities, zeros.errors)]
    return _collected(analytic, zeros.region, xi, found + more) if more else zeros


def locate(analytic: Analytic, region: Region, xi: np.ndarray, contour: Contour) -> Zeros:
    """The zeros inside a resolved contour."""
    found: list[Found] = []
    patches = [(region, contour)]
    resolution = 1e-3 * extent(contour)
    for _ in range(MAX_PATCHES):
        patches = [patch for patch in patches if patch[1].winding]
        if not patches:
            break
        report(f"locating zeros: {sum(zero.multiplicity for zero in found)} of {contour.winding}")
        patch, own = patches.pop()
        tiny = extent(own) < resolution
        zeros = _polish(analytic, patch, xi, own) if own.winding <= MOST_AT_ONCE or tiny else None
        if zeros:
            found += zeros
        elif halves := _split(analytic, patch, xi, own.winding):
            patches += halves
        else:
            found += _cluster(analytic, xi, own)
    if sum(zero.multiplicity for zero in found) != contour.winding:
        raise ConvergenceError(
            f"the multiplicities do not add up: the winding number is {contour.winding}, but only these zeros were "
            f"located: {[f'{zero.zero:.8g}' for zero in found]}. Try a smaller region or a smaller rtol."
        )
    return _collected(analytic, region, xi, found)


def locate_together(
    rough: Analytic, sharp: Analytic, jobs: list[Job], hints: list[np.ndarray] | None = None
) -> list[Zeros | None]:
    """The zeros inside many contours, by Newton steps that share their batches. It serves well-separated simple zeros,
    and gives None for a contour where it does not find them all. `rough` and `sharp` differ in rtol alone.

    The `hints` are rough zeros for each job. Those in its region are the first starts, if they are as many as it needs.
    """
    found: list[list[Found]] = [[] for _ in jobs]

    def add(guesses: list[np.ndarray], cores: list[tuple[Analytic, int]]) -> None:
        counts = list(map(len, guesses))
        waves = np.repeat([xi for _, xi, _ in jobs], counts, 0)
        zeros = np.concatenate(guesses)
        for analytic, steps in cores:
            zeros, errors = attempt(analytic, zeros, waves, steps)
        for zero, error, index in zip(zeros, errors, np.repeat(range(len(jobs)), counts)):
            is_new = all(abs(zero - other.zero) > WELL_APART * (error + other.error) for other in found[index])
            if np.isfinite(zero) and jobs[index][0].contains(zero) and is_new:
                found[index].append(Found(zero, 1, error))

    both = [(rough, ROUGH_STEPS)]
    if sharp is not rough:
        both.append((sharp, SHARP_STEPS))
    inside = [own[region.contains(own)] + 0j for (region, _, _), own in zip(jobs, hints or repeat(np.zeros(0)))]
    add([own if len(own) == job[2].winding else from_phase(job[2]) for job, own in zip(jobs, inside)], both)
    # A zero that is still missing may be too close to the contour for the rough function.
    for source in (_from_neighbour, _from_moments, _from_fits, _from_neighbour):
        guesses = [np.zeros(0, complex)] * len(jobs)
        for index, (region, _, contour) in enumerate(jobs):
            if (missing := contour.winding - len(found[index])) > 0:
                own = source(jobs, found, index)
                for known in found[index]:
                    own = own[abs(own - known.zero) > SAME * abs(contour.points - known.zero).min()]
                guesses[index] = own[region.contains(own)][: GUESSES_PER_ZERO * missing]
        add(guesses, both if source is _from_moments else [(sharp, ROUGH_STEPS)])
    return [
        _collected(sharp, region, xi, own) if len(own) == contour.winding else None
        for (region, xi, contour), own in zip(jobs, found)
    ]


def _from_moments(jobs: list[Job], _: list[list[Found]], index: int) -> np.ndarray:
    contour = jobs[index][2]
    return from_moments(contour) if contour.winding <= MOST_AT_ONCE else np.zeros(0, complex)


def _from_fits(jobs: list[Job], _: list[list[Found]], index: int) -> np.ndarray:
    return from_rational_fits(jobs[index][2])


def _from_neighbour(jobs: list[Job], found: list[list[Found]], index: int) -> np.ndarray:
    """The zeros at the nearest xi where all are known, as they are and in proportion to |xi|."""
    xi = jobs[index][1]
    complete = [other for other, (_, _, contour) in enumerate(jobs) if len(found[other]) == contour.winding]
    complete = [other for other in complete if jobs[other][1].any()]
    if not complete:
        return np.zeros(0, complex)
    nearest = min(complete, key=lambda other: np.linalg.norm(jobs[other][1] - xi))
    zeros = np.array([own.zero for own in found[nearest]], complex)
    return np.append(zeros, zeros * np.linalg.norm(xi) / np.linalg.norm(jobs[nearest][1]))


def _collected(analytic: Analytic, region: Region, xi: np.ndarray, found: list[Found]) -> Zeros:
    if analytic.is_real and (analytic.is_even or not xi.any()):
        found = [
            zero._replace(zero=zero.zero.real + 0j) if abs(zero.zero.imag) <= zero.error else zero for zero in found
        ]
    found.sort(key=lambda zero: (-float(f"{zero.zero.real:.6e}"), -zero.zero.imag))
    zeros = np.array([own.zero for own in found], complex)
    multiplicities = np.array([own.multiplicity for own in found], int)
    errors = np.array([own.error for own in found], float)
    return Zeros(zeros, multiplicities, errors, int(multiplicities.sum()), region)


def _split(analytic: Analytic, patch: Region, xi: np.ndarray, count: int) -> list[tuple[Region, Contour]]:
    """Two halves whose counts add up, or nothing."""
    if max(edge.length for edge in patch.edges()) < 1e-11 * abs(patch.edges()[0].start):
        return []
    for fraction in CUTS:
        halves = patch.split(fraction)
        contours = [c for c in trace_contours(analytic, [(half, xi) for half in halves]) if isinstance(c, Contour)]
        if len(contours) == 2 and contours[0].winding + contours[1].winding == count:
            return list(zip(halves, contours))
    return []


def _polish(analytic: Analytic, patch: Region, xi: np.ndarray, contour: Contour) -> list[Found] | None:
    """Aberth's iteration: Newton steps that repel one another. None unless it accounts for every zero in the patch."""
    lam = from_moments(contour)
    size = extent(contour)
    anchors = contour.points[np.argmin(abs(lam[:, None] - contour.points), 1)]
    step = np.where(patch.contains(lam), 0, lam - anchors) * 1.05
    waves = np.tile(xi, (len(lam), 1))
    done = np.zeros(len(lam), bool)
    errors = np.zeros(len(lam))
    recent = np.full((3, len(lam)), size)
    best = np.inf
    waited = 0
    for _ in range(ITERATIONS):
        values = analytic.evaluate(lam - step, waves, NEWTON)
        if values.status.any():
            step = np.where(values.status, step / 3, step)
            waited = waited + 1
            if waited > PATIENCE:
                return None
            continue
        lam = lam - step
        newton, hidden = newton_step(analytic, lam, values)
        done = abs(newton) <= hidden
        with np.errstate(all="ignore"):
            repulsion = np.nan_to_num(1 / (lam[:, None] - lam), nan=0, posinf=0, neginf=0).sum(1)
            step = np.nan_to_num(newton / (1 - newton * repulsion))
            recent = np.vstack([recent[1:], abs(step)])
            errors = np.where(done, hidden + abs(newton), hidden + recent.max(0))
            step *= np.minimum(1, np.nan_to_num(size / 4 / abs(step), nan=1))
        if abs(step).max() < 0.9 * best:
            best = abs(step).max()
            waited = 0
        else:
            waited += 1
        has_strayed = abs(lam[:, None] - contour.points).min(1).max() > size
        if done.all() or waited > PATIENCE or has_strayed:
            break
        # Most functions here end a little way outside the patch, so steps that leave it are cut short.
        step = np.where(patch.contains(lam) & ~patch.contains(lam - step), step / 2, step)
        step = np.where(done, 0, step)
    lam = np.where(done & (abs(step) <= errors), lam - step, lam)
    return _certified(analytic, patch, xi, lam, errors, done, size)


def _certified(
    analytic: Analytic,
    patch: Region,
    xi: np.ndarray,
    lam: np.ndarray,
    errors: np.ndarray,
    done: np.ndarray,
    size: float,
) -> list[Found] | None:
    """Separate converged points are simple zeros. Any other group must pass a count on a small circle."""
    if not np.isfinite(errors).all():
        return None
    linked = abs(lam[:, None] - lam) <= APART * (errors[:, None] + errors)
    for _ in range(len(lam).bit_length()):
        linked = linked @ linked
    found = []
    for members in np.unique(linked, axis=0):
        center = complex(lam[members].mean())
        spread = float((abs(lam[members] - center) + errors[members]).max())
        if members.sum() > 1 or not done[members].all():
            room = min((abs(lam[~members] - center) / 3).min(initial=size / 8), size / 8)
            if spread > room / 8:
                return None
            center = _centroid(
                analytic, xi, center, min(room, max(30 * spread, 1e-10 * abs(center))), int(members.sum())
            )
        if not patch.contains(center):
            return None
        found.append(Found(center, int(members.sum()), spread))
    return found


def _cluster(analytic: Analytic, xi: np.ndarray, contour: Contour) -> list[Found]:
    """The zeros of a patch that cannot be split, as one. Its error is the radius of a circle that holds them."""
    rough_center = complex(from_moments(contour).mean())
    radii = extent(contour) * 2.0 ** np.arange(2, -CLUSTER_CIRCLES, -1)
    radii = radii[radii > 1e-12 * abs(rough_center)]
    circles = trace_contours(analytic, [(Circle(rough_center, radius), xi) for radius in radii])
    radii = radii[[isinstance(circle, Contour) and circle.winding == contour.winding for circle in circles]]
    if contour.winding == 1 or len(radii) < 2:
        return []
    center = _centroid(analytic, xi, rough_center, radii[len(radii) // 2], contour.winding)
    offset = abs(center - rough_center)
    return [Found(center, contour.winding, radii[-1] + offset)] if offset < radii[-1] else []


def _centroid(analytic: Analytic, xi: np.ndarray, center: complex, radius: float, count: int) -> complex:
    """The mean of the zeros in a disc, which is far better conditioned than they are. NaN unless there are `count`."""
    radius = max(radius, 1e-12 * abs(center))
    (circle,) = trace_contours(analytic, [(Circle(center, radius), xi)])
    if not isinstance(circle, Contour) or circle.winding != count:
        return complex(np.nan)
    ring = np.exp(2j * np.pi * np.arange(RING) / RING)
    values = analytic.evaluate(center + radius * ring, np.tile(xi, (RING, 1)), circle.request)
    logs = np.log(values.mantissa / ring**count) + values.exponent
    return complex(center - radius * np.mean((logs.real + 1j * np.unwrap(logs.imag)) * ring) / count)
