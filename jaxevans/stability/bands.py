"""What is said of an unstable ray beyond its slices: the edges of its bands, and where the growth is fastest."""

import numpy as np

from ..errors import JaxEvansError
from ..evans.determinant import determinant_of
from ..support.progress import report
from ..zeros.crossing import critical_parameter
from ..zeros.newton import attempt
from .rays import Ray
from .slices import Cut

EDGE_ATTEMPTS = 12
LIFTED = 20
"""From one slice to the next, a growth rate like |xi|^2 rises by less than this."""
PEAK_SAMPLES = 7
PEAK_STEPS = 7


def unstable_bands(ray: Ray) -> list[tuple[float, float]]:
    """The ranges of |xi| that are unstable, in the user's units."""
    cuts = [cut for cut in ray.cuts if cut.count is not None]
    # Slices that are lifted off the axis miss the slow growth of very long waves, which is no edge of a band.
    first = next(index for index, cut in enumerate(cuts) if cut.count)
    if first and growth_rate(cuts[first]) < LIFTED * cuts[first - 1].center.real:
        cuts = cuts[first:]
    edges = [0.0] if cuts[0].count else []
    for low, high in zip(cuts, cuts[1:]):
        if bool(low.count) != bool(high.count):
            edges.append(_edge(ray, low, high) if low.count else _edge(ray, high, low))
    edges += [cuts[-1].size] * (len(edges) % 2)
    bands = list(zip(edges[::2], edges[1::2]))
    for band in bands:
        _fill(ray, *band)
    unit = float(np.linalg.norm(ray.slicer.frame.users_xi(ray.direction)))
    return [(unit * low, unit * high) for low, high in bands]


def _fill(ray: Ray, low: float, high: float) -> None:
    """A thin band may hold a single slice, next to its edge. That would be a poor start for finding its peak."""
    if sum(low < cut.size < high for cut in ray.cuts) < 3:
        cuts = ray.slicer.cut(np.outer(np.linspace(low, high, 5)[1:-1], ray.direction))
        ray.slicer.locate(cuts)
        ray.add([cut for cut in cuts if not cut.problem])


def _edge(ray: Ray, unstable: Cut, stable: Cut) -> float:
    """By Newton's method. Where that fails, the slices are brought closer together and it is tried again."""
    report("locating an edge of an unstable band")
    slicer = ray.slicer
    for _ in range(EDGE_ATTEMPTS):
        (middle,) = slicer.cut(np.sqrt(stable.size / unstable.size) * unstable.xi[None])
        if middle.count is None:
            if middle.touched_zero is not None:
                return middle.size
            ray.add([middle])
            break
        unstable, stable = (middle, stable) if middle.count else (unstable, middle)
        slicer.locate([unstable])
        if (edge := _crossing(ray, unstable, stable)) is not None:
            return edge
    ray.doubts.append("an edge of an unstable band could not be placed, so the band ends at its last unstable slice")
    return unstable.size


def _crossing(ray: Ray, unstable: Cut, stable: Cut) -> float | None:
    """Where the last of the unstable eigenvalues crosses the axis, if each does so between these slices."""
    evans = determinant_of(ray.slicer.sharp)
    xi = unstable.xi if len(unstable.xi) > 1 else unstable.xi[0]
    zeros = unstable.eigenvalues
    try:
        factors = [
            critical_parameter(evans, 1.0, zero, lambda factor: factor * xi).parameter
            for zero in (zeros[zeros.imag >= 0] if ray.slicer.sharp.is_even else zeros)
        ]
    except JaxEvansError:
        return None
    progress = (np.array(factors) - 1) / (stable.size / unstable.size - 1)
    if not len(factors) or progress.min() < 0 or progress.max() > 1:
        return None
    return unstable.size * factors[int(np.argmax(progress))]


def growth_rate(cut: Cut) -> float:
    return float(cut.eigenvalues.real.max(initial=0))


def add_peak(ray: Ray) -> None:
    """Add a slice at the largest growth rate, if that lies between two slices."""
    index = int(np.argmax([growth_rate(cut) for cut in ray.cuts]))
    if not growth_rate(ray.cuts[index]) or index in (0, len(ray.cuts) - 1):
        return
    report("locating the most unstable wave number")
    slicer = ray.slicer
    known = [cut for cut in ray.cuts[index - 1 : index + 2] if growth_rate(cut)]
    known_sizes = np.array([cut.size for cut in known])
    known_zeros = np.array([cut.eigenvalues[0] for cut in known])
    low = ray.cuts[index - 1].size
    high = ray.cuts[index + 1].size
    for core in (slicer.rough, slicer.sharp):
        sizes = np.linspace(low, high, PEAK_SAMPLES + 2)
        inner = sizes[1:-1]
        guesses = np.interp(inner, known_sizes, known_zeros.real)
        guesses = guesses + 1j * inner * np.interp(inner, known_sizes, known_zeros.imag / known_sizes)
        zeros, _ = attempt(core, guesses, np.outer(inner, ray.direction), PEAK_STEPS)
        is_found = np.isfinite(zeros)
        if is_found.sum() < 3:
            return
        known_sizes = inner[is_found]
        known_zeros = zeros[is_found]
        best = 1 + int(np.nanargmax(zeros.real))
        low = sizes[best - 1]
        high = sizes[best + 1]
    nearest = np.argsort(abs(known_sizes - sizes[best]))[:3]
    second, first, _ = np.polyfit(known_sizes[nearest] / sizes[best] - 1, known_zeros.real[nearest], 2)
    peak = np.clip(sizes[best] * (1 - first / (2 * second)), low, high) if second < 0 else sizes[best]
    cuts = slicer.cut(peak * ray.direction[None])
    slicer.locate(cuts)
    ray.add(cuts)
