"""Pictures against parameters: tracks, branches, boundaries and the verdicts of a sweep."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from ..branches.branches import Branch
from ..errors import InputError
from ..profiles.profile import Profile
from ..support.arguments import instance
from ..support.packages import required
from ..zeros.boundaries import Boundary
from ..zeros.tracking import Track
from .style import BLACK, BLUE, GREY, IM, ORANGE, RE, VERMILION, axes, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "s", "facecolors": "none", "edgecolors": BLUE},
    "unstable": {"marker": "o", "color": VERMILION},
    "inconclusive": {"marker": "^", "color": ORANGE},
    "failed": {"marker": "x", "color": BLACK},
    "pending": {"marker": ".", "color": GREY},
}
LINES: dict[str, dict[str, Any]] = {
    "stable": {"linestyle": "-", "color": BLUE},
    "unstable": {"linestyle": "--", "color": VERMILION},
    "inconclusive": {"linestyle": ":", "color": ORANGE},
}
EVENT_MARKERS = {"fold": "o", "hopf": "s", "real": "D", "essential": "^"}
FLAT = 1e-9
"""A profile is constant if its height is below this share of the largest state on its branch."""


def track(track: Track, ax: "Axes | None" = None, name: str | None = None) -> "Axes":
    """The real part of a zero along its track, and the imaginary part if there is one.

    Args:
        track: from `track_zero`.
        ax: the axes to draw on. By default, new ones.
        name: of the parameter. By default, that of the family's argument.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> def family(mass):
        ...     return lambda lam: lam**2 - mass
        >>> je.plot.track(je.track_zero(family, [1, 2, 3], guess=1)).get_xlabel()
        'mass'
    """
    instance(track, Track, "a Track, from je.track_zero")
    if track.values.ndim == 1:
        values = track.values
        default_name = track.names[0]
    else:
        values = np.linalg.norm(track.values, axis=1)
        default_name = f"|({', '.join(track.names)})|"
    ax = axes(ax, xlabel=name or default_name, ylabel="λ")
    ax.plot(values, track.zeros.real, marker="o", markersize=4, label=RE, **line_style(0))
    if (abs(track.zeros.imag) > track.errors).any():
        ax.plot(values, track.zeros.imag, marker="s", markersize=4, label=IM, **line_style(1))
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.legend()
    return ax


def branch(branch: Branch, ax: "Axes | None" = None, measure: Callable[[Profile], float] | None = None) -> "Axes":
    """The bifurcation diagram of a branch: solid where it is stable, dashed where it is not, with its events marked.

    Args:
        branch: from `continue_branch`.
        ax: the axes to draw on. By default, new ones.
        measure: a function of a `Profile`, to draw against the parameter. By default it is the speed, if that differs
            from the parameter and varies. Otherwise it is the height: the largest range of a component. If all
            profiles are constant, it is the value of the component that varies most.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> je.plot.branch(je.continue_branch(je.models.nagumo, 0.25, (0.25, 0.27))).get_ylabel()
        'speed'
    """
    instance(branch, Branch, "a Branch, from je.continue_branch")
    measure = measure or _telling_measure(branch)
    ax = axes(ax, xlabel=branch.name, ylabel=getattr(measure, "__name__", "").replace("<lambda>", ""))

    segments = _segments(branch, measure)
    labelled = set()
    for verdict, group in groupby(segments, key=lambda segment: segment[0]):
        line = np.array([point for _, points in group for point in points])
        ax.plot(*line.T, label=None if verdict in labelled else verdict, **LINES[verdict])
        labelled.add(verdict)
    for kind, marker in EVENT_MARKERS.items():
        if places := [(event.parameter, measure(event.profile)) for event in branch.events if event.kind == kind]:
            ax.plot(*np.transpose(places), marker, color=BLACK, fillstyle="none", markersize=8, label=kind)
    if segments:
        ax.legend()
    return ax


def _telling_measure(branch: Branch) -> Callable[[Profile], float]:
    speeds = branch.speeds
    if np.ptp(speeds) > 1e-7 * max(abs(speeds).max(), 1) and not np.allclose(speeds, branch.parameters):
        return speed
    states = np.array([_first_state(profile) for profile in branch.profiles])
    if max(map(height, branch.profiles)) > FLAT * abs(states).max():
        return height
    component = int(np.argmax(np.ptp(states, axis=0)))

    def value(profile: Profile) -> float:
        return float(_first_state(profile)[component])

    names = branch.profiles[0].shock.system.names
    value.__name__ = names[component] if names else f"U[{component}]"
    return value


def _first_state(profile: Profile) -> np.ndarray:
    return np.asarray(profile.curve.nodes)[0, 0, : profile.shock.equations.shown]


def _segments(branch: Branch, measure: Callable[[Profile], float]) -> list[tuple[str, list[tuple[float, float]]]]:
    """Pieces of the line. Each has the verdict of the point that it touches, and reaches as far as an event."""
    points = [(parameter, measure(profile)) for parameter, profile in zip(branch.parameters, branch.profiles)]
    segments = []
    for index in range(1, len(points)):
        start, end = points[index - 1 : index + 1]
        before, after = branch.verdicts[index - 1 : index + 1]
        turns = [(event.parameter, measure(event.profile)) for event in branch.events if event.after == index]
        if not turns and before != after:
            turns = [tuple(np.mean([start, end], 0))]
        first_part = [start, *turns]
        segments += [(before, first_part), (after, [first_part[-1], end])]
    return segments


def speed(profile: Profile) -> float:
    return float(profile.shock.speed)


def height(profile: Profile) -> float:
    return float(np.ptp(np.asarray(profile.curve.nodes)[..., : profile.shock.equations.shown], axis=(0, 1)).max())


def boundary(
    boundary: Boundary, ax: "Axes | None" = None, names: Sequence[str] | None = None, label: str | None = None
) -> "Axes":
    """The whole traced curve of a stability boundary. A ring marks each fold.

    Args:
        boundary: from `stability_boundary`.
        ax: the axes to draw on. By default, new ones.
        names: of the two parameters. By default, those of the family's arguments.
        label: of the curve, for a legend.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> def family(load, damping):
        ...     return lambda lam: lam - load**2 + damping
        >>> curve = je.stability_boundary(family, [1, 2], start=1.2, guess=0)
        >>> je.plot.boundary(curve).get_ylabel()
        'damping'
    """
    instance(boundary, Boundary, "a Boundary, from je.stability_boundary")
    names = names or boundary.names
    ax = axes(ax, xlabel=names[0], ylabel=names[1], title="Stability boundary")
    earlier_curves = sum(line.get_gid() == "boundary" for line in ax.lines)
    style = line_style(earlier_curves)
    ax.plot(*boundary.curve.T, marker=".", label=label, gid="boundary", **style)
    ax.plot(*boundary.folds.T, "o", color=style["color"], fillstyle="none", markersize=9)
    if label:
        ax.legend()
    return ax


def stability_map(dataset: Any, ax: "Axes | None" = None) -> "Axes":
    """The verdicts of a sweep over one or two parameters.

    Args:
        dataset: from `sweep` or `load_sweep`. Fix any further parameters first, as in `dataset.sel(gamma=1.4)`.
        ax: the axes to draw on. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> results = je.sweep(je.models.burgers, {"left": [1.0, 2.0]})
        >>> je.plot.stability_map(results).get_xlabel()
        'left'
    """
    xarray = required("xarray", "a map of a sweep")
    instance(dataset, xarray.Dataset, "a Dataset, from je.sweep or je.load_sweep")
    verdicts = dataset["verdict"]
    if not 1 <= verdicts.ndim <= 2:
        raise InputError("a map shows one or two parameters. Fix the others, as in dataset.sel(gamma=1.4).")
    ax = axes(ax, title="Stability map", xlabel=verdicts.dims[0])
    x_values = verdicts[verdicts.dims[0]].values
    if verdicts.ndim == 2:
        y_values = verdicts[verdicts.dims[1]].values
        ax.set_ylabel(verdicts.dims[1])
    else:
        y_values = np.zeros(1)
        ax.set_yticks([])

    x, y = np.meshgrid(x_values, y_values, indexing="ij")
    for verdict, marker in MARKERS.items():
        here = verdicts.values.reshape(x.shape) == verdict
        if here.any():
            ax.scatter(x[here], y[here], s=70, label=verdict, **marker)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax
