"""Functions of x: profiles and eigenfunctions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..profiles.profile import Profile, Subject
from ..profiles.solve import solve_profile
from ..stability.eigenfunctions import Eigenfunction
from ..support.arguments import instance
from .style import axes, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAMPLES = 4000
"""Of each curve that is drawn."""
VISIBLE = 3e-3
"""A deviation from the end states, relative to the largest, below which a profile looks flat."""
ROUNDING = 1e-13
"""A deviation below this share of the states themselves is no deviation."""
MARGIN = 0.15
"""So much of a flat tail is drawn, relative to the part that varies."""
WALL_COLOUR = "0.4"
WALL_THICKNESS = 0.03
"""Relative to the range of x that is drawn."""


def _labels(names: Sequence[str] | None, count: int) -> Sequence[str]:
    if names is None:
        return [f"U[{index}]" for index in range(count)]
    if len(names) != count:
        raise InputError(f"give one name for each of the {count} components, not {len(names)}.")
    return names


def _span(profile: Profile) -> tuple[float, float]:
    """The range of x that is drawn. Only a tail, or a curve that starts again, goes on beyond the mesh."""
    low, high = profile.domain
    if profile.geometry.open_sides:
        return _varying_part(profile)
    half = (high - low) / 2
    last_edge = profile.curve.edges[-1]
    starts_again = profile.curve.inside(last_edge + half) < last_edge
    return (low - half, high + half) if starts_again else (low, high)


def _varying_part(profile: Profile) -> tuple[float, float]:
    """Its domain, with each flat tail cut to a margin."""
    geometry = profile.geometry
    edges = np.asarray(profile.curve.edges + geometry.origin(profile.curve))
    x = np.union1d(np.linspace(*profile.domain, num=SAMPLES), edges)
    U = np.asarray(profile(x))
    span = list(profile.domain)
    for side in geometry.open_sides:
        outermost = (0, -1)[side]
        deviation = abs(U - U[outermost]).max(1)
        if deviation.max() <= ROUNDING * abs(U).max():
            return profile.domain
        span[side] = x[deviation > VISIBLE * deviation.max()][outermost]

    first, last = span
    margin = MARGIN * (last - first)
    if 0 in geometry.open_sides:
        first -= margin
    if 1 in geometry.open_sides:
        last += margin
    return first, last


def _draw_walls(ax: "Axes", profile: Profile, thickness: float) -> None:
    """A hatched strip behind each end of the domain beyond which the profile has no values."""
    for place, outwards in zip(profile.domain, (-thickness, thickness)):
        if np.isnan(profile(place + outwards)).all():
            ax.axvspan(place, place + outwards, facecolor="none", edgecolor=WALL_COLOUR, hatch="////", gid="wall")


def profile(profile: Subject, ax: "Axes | None" = None, names: Sequence[str] | None = None) -> "Axes":
    """Each component of a profile, over the part of the line where it varies. Of a wave train, two periods.

    A wall is a hatched strip.

    Args:
        profile: a `Profile`, or a `Shock` or `Wave` whose profile is then solved for.
        ax: the axes to draw on. By default, new ones.
        names: of the components. By default, those of the system.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> ax = je.plot.profile(je.models.burgers())
        >>> ax.get_ylabel()
        'u'
    """
    instance(profile, Subject, "a Profile, a Shock or a Wave, such as report.profile")
    if not isinstance(profile, Profile):
        profile = solve_profile(profile)
    names = names or profile.shock.system.names
    labels = _labels(names, profile.shock.equations.shown)
    ax = axes(ax, xlabel="x", ylabel=", ".join(names) if names else "U", title="Profile")

    x = np.linspace(*_span(profile), num=SAMPLES)
    U = np.asarray(profile(x))
    for index, label in enumerate(labels):
        ax.plot(x, U[:, index], label=label, **line_style(index))
    _draw_walls(ax, profile, WALL_THICKNESS * np.ptp(x))
    ax.legend(loc="center right" if len(labels) > 3 else "best")
    return ax


def eigenfunction(
    mode: Eigenfunction,
    ax: "Axes | None" = None,
    names: Sequence[str] | None = None,
    span: tuple[float, float] | None = None,
) -> "Axes":
    """Each component of an eigenfunction. Real parts are thick lines, and any imaginary parts are thin ones.

    Args:
        mode: from `jaxevans.eigenfunction`.
        ax: the axes to draw on. By default, new ones.
        names: of the components. By default, those of the system.
        span: the range of x. By default, `mode.domain`.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> mode = je.eigenfunction(je.Evans(je.models.burgers()), 0.0)
        >>> je.plot.eigenfunction(mode, span=(-10, 10)).get_xlabel()
        'x'
    """
    instance(mode, Eigenfunction, "an Eigenfunction, from je.eigenfunction(D, zero)")
    low, high = mode.domain if span is None else span
    x = np.linspace(low, high, SAMPLES)
    U = np.asarray(mode(x))
    labels = _labels(names or mode.names, U.shape[1])

    is_complex = abs(U.imag).max() > 1e-6
    is_zero_complex = abs(mode.zero.imag) > 1e-7 * abs(mode.zero)
    ax = axes(
        ax,
        xlabel="x",
        ylabel="real (thick) and imaginary (thin) part" if is_complex else "perturbation",
        title=f"Eigenfunction at λ = {mode.zero if is_zero_complex else mode.zero.real:.5g}",
    )
    for index, label in enumerate(labels):
        ax.plot(x, U[:, index].real, linewidth=2, label=label, **line_style(index))
        if is_complex:
            ax.plot(x, U[:, index].imag, linewidth=0.8, **line_style(index))
    ax.legend()
    return ax
