"""Pictures of a verdict."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..stability.report import Report
from ..stability.slices import Slice
from ..support.arguments import instance
from .lam_plane import Image, draw_images, zeros_in_words
from .shapes import profile
from .style import BLACK, BLUE, GREY, IM, RE, VERMILION, axes, draw_axis_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARGINS = {"left": 0.06, "right": 0.98, "bottom": 0.13, "top": 0.85, "wspace": 0.3}
"""Fixed margins, since working them out would take longer than drawing."""
FEW_SLICES = 3


def _leading_rate(piece: Slice) -> float:
    return float(piece.eigenvalues.real.max(initial=0))


def _say(ax: "Axes", text: str) -> None:
    ax.text(0.5, 0.75, text, transform=ax.transAxes, horizontalalignment="center", backgroundcolor="white")


def _say_why_empty(ax: "Axes", report: Report) -> None:
    if not report.slices and report.verdict == "unstable":
        _say(ax, "an end state is itself unstable")
    elif report.verdict == "stable":
        _say(ax, "no unstable eigenvalue")
    else:
        _say(ax, "not resolved: see the report")


def growth_rate(report: Report, ax: "Axes | None" = None) -> "Axes":
    """The largest real part of an unstable eigenvalue, at each wave number that a verdict examined.

    Unstable bands are shaded. A wave number without unstable eigenvalues is an open mark at height 0, since the
    verdict does not locate stable ones. In three dimensions, all directions share the axis.

    Args:
        report: from `check_stability`.
        ax: the axes to draw on. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> report = je.check_stability(je.models.burgers(dim=2), xi=[0.1, 0.5])
        >>> je.plot.growth_rate(report).get_title()
        'Growth rate'
    """
    instance(report, Report, "a Report, from je.check_stability(shock)")
    ax = axes(ax, xlabel="wave number |ξ|", ylabel=f"largest {RE}", title="Growth rate")
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    unstable = [piece for piece in report.slices if len(piece.eigenvalues)]
    stable = [piece for piece in report.slices if piece.count == 0]
    unresolved = [piece for piece in report.slices if piece.count != 0 and not len(piece.eigenvalues)]

    kinds: list[tuple[list[Slice], dict[str, Any]]] = [
        (unstable, {"label": "unstable", "marker": "o", "color": VERMILION}),
        (stable, {"label": "stable", "marker": "s", "color": BLUE, "fillstyle": "none"}),
        (unresolved, {"label": "not resolved", "marker": "x", "color": BLACK}),
    ]
    for pieces, style in kinds:
        if pieces:
            ax.plot([piece.size for piece in pieces], list(map(_leading_rate, pieces)), linestyle="none", **style)
    for low, high in report.bands:
        ax.axvspan(low, high, color=VERMILION, alpha=0.12, linewidth=0)

    # A full verdict examines wave numbers over many orders of magnitude, and a band fills only a few of them.
    sizes = [piece.size for piece in report.slices if piece.size]
    if report.bands:
        top = 1.6 * max(high for _, high in report.bands)
        ax.set_xlim(-0.03 * top, top)
    elif sizes and not unstable and max(sizes) > 100 * min(sizes):
        ax.set_xscale("log")
    if not unstable:
        ax.set(ylim=(-0.5, 1.5), yticks=[0])
        _say_why_empty(ax, report)
    if report.slices:
        ax.legend(loc="upper right" if unstable else "lower right")
    return ax


def _eigenvalues(report: Report, ax: "Axes") -> None:
    axes(ax, xlabel=RE, ylabel=IM, title="Unstable eigenvalues")
    draw_axis_lines(ax)
    eigenvalues = report.eigenvalues
    if not len(eigenvalues):
        ax.set(xlim=(-1, 1), ylim=(-1, 1), xticks=[0], yticks=[0])
        _say_why_empty(ax, report)
        return
    ax.plot(eigenvalues.real, eigenvalues.imag, "o", color=VERMILION)
    width = 1.2 * eigenvalues.real.max()
    height = 1.3 * max(abs(eigenvalues.imag).max(), width / 4)
    ax.set(xlim=(-0.1 * width, width), ylim=(-height, height))
    ax.locator_params(nbins=5)


def _telling_slices(report: Report) -> list[Slice]:
    """A few that have contours: the most unstable one and the next stable one, or a typical one if all are stable."""
    counted = [piece for piece in report.slices if piece.contour]
    if len(counted) <= FEW_SLICES:
        return counted
    counted.sort(key=lambda piece: piece.size)
    if not any(piece.count for piece in counted):
        return [counted[len(counted) // 2]]
    leading = max((piece for piece in counted if piece.count), key=_leading_rate)
    stable_beyond = [piece for piece in counted if not piece.count and piece.size > leading.size]
    return [leading, *stable_beyond[:1]]


def _image_of(piece: Slice) -> Image:
    assert piece.contour is not None
    place = f"|ξ| = {piece.size:.3g}: " if len(piece.xi) else ""
    return Image(piece.contour.logs, place + zeros_in_words(piece.contour.winding))


def _three_axes(figure: Any, ax: Any) -> np.ndarray:
    if ax is None and np.size(figure) == 3:  # axes given in the place of the figure
        ax = figure
    if ax is not None:
        if np.size(ax) != 3:
            raise InputError("a summary has three panels: give ax as three axes, as from plt.subplots(1, 3).")
        return np.ravel(ax)
    if figure is None:
        figure = import_module("matplotlib.pyplot").figure(figsize=(13, 4))
    instance(figure, import_module("matplotlib.figure").Figure, "figure to be a matplotlib Figure")
    return figure.subplots(1, 3, gridspec_kw=None if figure.get_layout_engine() else MARGINS)


def summary(report: Report, figure: "Figure | None" = None, *, ax: "Sequence[Axes] | None" = None) -> np.ndarray:
    """A verdict in three panels: the profile, the images of contours, and the growth rate against xi.

    In one dimension there is no xi, and the last panel shows the unstable eigenvalues.

    Args:
        report: from `check_stability`.
        figure: an empty figure to fill. By default, a new one.
        ax: three axes to draw on, in place of a figure.

    Returns:
        An array of the three axes.

    Example:
        >>> import jaxevans as je
        >>> panels = je.plot.summary(je.check_stability(je.models.burgers()))
        >>> panels[0].figure.savefig("burgers.png")
    """
    instance(report, Report, "a Report, from je.check_stability(shock)")
    panels = _three_axes(figure, ax)
    profile(report.profile, panels[0])
    draw_images(panels[1], [_image_of(piece) for piece in _telling_slices(report)])
    if report.profile.shock.dim > 1:
        growth_rate(report, panels[2])
    else:
        _eigenvalues(report, panels[2])

    heading = f"Verdict: {report.verdict}{report.caveat}"
    if ax is None:
        panels[0].figure.suptitle(heading)
    else:
        panels[0].set_title(f"Profile. {heading}")
    return panels
