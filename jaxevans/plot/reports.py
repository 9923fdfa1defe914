"""Pictures of a verdict, and of a spectrum."""

from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, JaxEvansError
from ..stability.report import Report
from ..stability.slices import Slice
from ..stability.spectra import Spectrum, growth_curve, in_its_space, spectrum_with
from ..support.arguments import instance
from ..support.tracing import eagerly
from .lam_plane import Image, draw_images, zeros_in_words
from .shapes import profile
from .style import BLACK, BLUE, GREY, IM, RE, VERMILION, axes, draw_axis_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARGINS = {"left": 0.06, "right": 0.98, "bottom": 0.13, "top": 0.85, "wspace": 0.3}
"""Fixed margins, since working them out would take longer than drawing."""
FEW_SLICES = 3
"""The contours of up to this many slices are all drawn."""
LEAST_GROWTH = 1e-6
"""Relative to the radius of a spectrum. Slower growth may be an error of its curves, and is not marked."""
FIRST_EIGENVALUES = 4
"""A spectrum without curves goes on to the left without end. Its picture has room for so many."""


def _require_report_of_a_wave(report: Report) -> None:
    instance(report, Report, "a Report, from je.check_stability(shock)")
    if report.profile is None:
        raise InputError("the report of a LinearEvans has no profile and no xi to draw. Use je.plot.zeros.")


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
    """The largest real part of an unstable eigenvalue, as a curve through the wave numbers that a verdict examined.

    Unstable bands are shaded. A wave number without unstable eigenvalues is an open mark at height 0, since the
    verdict does not locate stable ones. In three dimensions, all directions share the axis. A wave train is drawn
    against its Floquet exponent, unless its fastest growth has a xi that is not 0.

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
    _require_report_of_a_wave(report)
    if report.most_unstable_floquet is not None:
        return _growth_of_bloch_curves(report, None, ax)
    found = _spectrum_without_end_states(report)
    if found and found.curves:
        return _growth_of_bloch_curves(report, found, ax)
    return _growth_of_slices(report, ax)


def _growth_of_slices(report: Report, ax: "Axes | None") -> "Axes":
    ax = axes(ax, xlabel="wave number |ξ|", ylabel=f"largest {RE}", title="Growth rate")
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    unstable = [piece for piece in report.slices if len(piece.eigenvalues)]
    stable = [piece for piece in report.slices if piece.count == 0]
    unresolved = [piece for piece in report.slices if piece.count != 0 and not len(piece.eigenvalues)]

    marks: list[tuple[list[Slice], dict[str, Any]]] = [
        (unstable, {"label": "unstable", "marker": "o", "markersize": 4, "color": VERMILION}),
        (stable, {"label": "stable", "marker": "s", "color": BLUE, "fillstyle": "none"}),
        (unresolved, {"label": "not resolved", "marker": "x", "color": BLACK}),
    ]
    for pieces, style in marks:
        if pieces:
            ax.plot([piece.size for piece in pieces], list(map(_leading_rate, pieces)), linestyle="none", **style)
    if unstable:
        with eagerly(), suppress(JaxEvansError):
            ax.plot(*growth_curve(report), color=VERMILION, zorder=1)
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


def _spectrum_of(report: Report) -> Spectrum:
    """At the most unstable xi, or else at the first that was examined."""
    shock = report.profile.shock
    xi = report.slices[0].xi if report.slices else np.zeros(shock.dim - 1)
    xi = xi if report.most_unstable_xi is None else np.atleast_1d(report.most_unstable_xi)[: shock.dim - 1]
    with eagerly():
        return spectrum_with(in_its_space(report), xi, report.eigenvalues)


def _spectrum_without_end_states(report: Report) -> Spectrum | None:
    """None if the wave has an end state. Otherwise any curves in its spectrum are Bloch curves, which can grow."""
    return None if report.profile.geometry.open_sides else _spectrum_of(report)


def _growth_of_bloch_curves(report: Report, found: Spectrum | None, ax: "Axes | None") -> "Axes":
    """Against xi if ripples grow fastest, and otherwise against the Floquet exponent. `found` spares a computation."""
    has_ripples = bool(np.any(report.most_unstable_xi))
    label = "wave number |ξ|" if has_ripples else "Floquet exponent μ"
    ax = axes(ax, xlabel=label, ylabel=RE, title="Growth rate")
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    if has_ripples:
        with eagerly():
            curves = [growth_curve(report)]
    else:
        found = found or _spectrum_of(report)
        curves = [(k[k >= 0], lam.real[k >= 0]) for k, lam in zip(found.wave_numbers, found.curves)]
    for k, growth in curves:
        ax.plot(k, growth, color=BLUE)
        ax.plot(k, np.where(growth > report.resolution, growth, np.nan), color=VERMILION, linewidth=2.5)
    if len(report.eigenvalues):
        place = np.linalg.norm(report.most_unstable_xi) if has_ripples else report.most_unstable_floquet or 0.0
        ax.plot(place, report.eigenvalues[0].real, "o", color=VERMILION, label=", ".join(report.instabilities))
        ax.set_ylim(np.array([-2, 1.5]) * report.eigenvalues[0].real)
        ax.legend(loc="lower left")
    elif curves:
        depth = max(-curves[0][1].min(initial=0), 1e3 * report.resolution)
        ax.set_ylim(np.array([-1.5, 0.3]) * depth)
    return ax


def spectrum(spectrum: Spectrum, ax: "Axes | None" = None) -> "Axes":
    """The curves and the eigenvalues of a spectrum in the plane of lam. What is unstable is thick, or filled.

    Args:
        spectrum: from `jaxevans.spectrum`.
        ax: the axes to draw on. By default, new ones.

    Returns:
        The axes. They show the part near the imaginary axis; `set_xlim` shows more.

    Example:
        >>> import jaxevans as je
        >>> je.plot.spectrum(je.spectrum(je.models.nagumo())).get_title()
        'Spectrum'
    """
    instance(spectrum, Spectrum, "a Spectrum, from je.spectrum(profile)")
    title = f"Spectrum at |ξ| = {np.linalg.norm(spectrum.xi):.3g}" if np.any(spectrum.xi) else "Spectrum"
    ax = axes(ax, xlabel=RE, ylabel=IM, title=title)
    draw_axis_lines(ax)
    least_growth = LEAST_GROWTH * spectrum.radius
    for curve in spectrum.curves:
        ax.plot(curve.real, curve.imag, color=BLUE)
        ax.plot(np.where(curve.real > least_growth, curve.real, np.nan), curve.imag, color=VERMILION, linewidth=2.5)
    for index, curve in enumerate(spectrum.absolute):
        ax.plot(curve.real, curve.imag, "--", color=BLACK, linewidth=1, label=None if index else "absolute")
    if spectrum.absolute:
        ax.legend(loc="upper left")
    is_unstable = spectrum.eigenvalues.real > 0
    stable = spectrum.eigenvalues[~is_unstable]
    unstable = spectrum.eigenvalues[is_unstable]
    ax.plot(stable.real, stable.imag, "o", color=BLUE, fillstyle="none")
    ax.plot(unstable.real, unstable.imag, "o", color=VERMILION)
    xlim, ylim = _window(spectrum, least_growth)
    ax.set(xlim=xlim, ylim=ylim)
    ax.locator_params(nbins=5)
    return ax


def _window(spectrum: Spectrum, least_growth: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ranges of Re lam and Im lam. It reaches a few times as far to the left as the spectrum does to the right."""
    points = np.concatenate([spectrum.eigenvalues, *spectrum.curves, [0]])
    growing = points[points.real > least_growth]
    right = points.real.max()
    if len(growing):
        left = 4 * right
    else:
        left = 1.5 * _depth(spectrum)
        if left <= least_growth:
            left = spectrum.radius / 2

    visible = points.imag[points.real > -left]
    if len(growing) and (reach := 3 * abs(growing).max()) < abs(visible).max():
        visible = np.array([-reach, reach])
    middle = (visible.max() + visible.min()) / 2
    height = max(0.55 * np.ptp(visible), left / 4)
    return (-left, max(1.3 * right, left / 8)), (middle - height, middle + height)


def _depth(spectrum: Spectrum) -> float:
    """The largest damping among the stable eigenvalues, the tips of three curves, and half of the first curve."""
    tips = sorted((-curve.real.max() for curve in spectrum.curves), key=abs)[:3]
    half_of_first = [-curve.real.min() / 2 for curve in spectrum.curves[:1]]
    eigenvalues = spectrum.eigenvalues if spectrum.curves else spectrum.eigenvalues[:FIRST_EIGENVALUES]
    return max([0, *tips, *half_of_first, *-eigenvalues.real])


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
    """A verdict in three panels: the profile, the images of contours, and the spectrum.

    If ripples along the front grow, the last panel shows their growth rate against xi. For a wave train, the middle
    one shows the growth rate.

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
    _require_report_of_a_wave(report)
    panels = _three_axes(figure, ax)
    profile(report.profile, panels[0])
    found = _spectrum_without_end_states(report)
    if found and found.curves:
        _growth_of_bloch_curves(report, found, panels[1])
        spectrum(found, panels[2])
    else:
        draw_images(panels[1], [_image_of(piece) for piece in _telling_slices(report)])
        if any(piece.count and piece.size for piece in report.slices):
            _growth_of_slices(report, panels[2])
        else:
            spectrum(found or _spectrum_of(report), panels[2])
        if not report.slices:
            _say_why_empty(panels[2], report)

    heading = f"Verdict: {report.verdict}{report.caveat}"
    if ax is None:
        panels[0].figure.suptitle(heading)
    else:
        panels[0].set_title(f"Profile. {heading}")
    return panels
