"""Pictures of results. Each function draws on `ax`, or on new axes, and returns them."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from .errors import InputError
from .profiles.profile import Problem, Profile
from .profiles.solve import solve_profile
from .studies.eigenfunctions import Eigenfunction
from .studies.report import Report
from .support.arguments import instance
from .zeros.boundaries import Boundary
from .zeros.counting import Count
from .zeros.finding import Zeros
from .zeros.tracking import Track

__all__ = [
    "boundary",
    "contour",
    "eigenfunction",
    "phase_portrait",
    "profile",
    "stability_map",
    "summary",
    "track",
    "zeros",
]

RE, IM = "Re λ", "Im λ"
"""Plain letters, since the first formula costs matplotlib half a second."""
COLOURS = {
    "stable": "#4477aa",
    "unstable": "#ee6677",
    "inconclusive": "#ccbb44",
    "failed": "#555555",
    "pending": "#eeeeee",
}


def _axes(ax: Any, **labels: str) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set(**labels)
    return ax


def _cross(ax: Any) -> None:
    ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    ax.axvline(0, color="0.75", linewidth=0.8, zorder=0)


def _names(names: Sequence[str] | None, count: int) -> Sequence[str]:
    if names is not None and len(names) != count:
        raise InputError(f"give one name for each of the {count} components, not {len(names)}.")
    return names or [f"U[{index}]" for index in range(count)]


def profile(profile: Problem, ax: Any = None, names: Sequence[str] | None = None) -> Any:
    """Each component of a profile, over the part of the line where it varies."""
    instance(profile, Problem, "a Profile, a Shock or a Wave, such as report.profile")
    profile = profile if isinstance(profile, Profile) else solve_profile(profile)
    names = names or profile.shock.system.names
    ax, x = _axes(ax, xlabel="x", ylabel="U", title="Profile"), np.linspace(*profile.domain, num=4000)
    U = np.asarray(profile(x))
    away = np.minimum(abs(U - U[0]).max(1), abs(U - U[-1]).max(1))
    varying = x[away > 1e-3 * away.max()]
    x = 1.3 * np.linspace(varying[0], varying[-1], 600)
    for column, name in zip(np.asarray(profile(x)).T, _names(names, U.shape[1])):
        ax.plot(x, column, label=name)
    ax.legend()
    return ax


def _image(ax: Any, logs: np.ndarray, label: str) -> None:
    """The phase is exact and the modulus is compressed, so that every turn about 0 can be seen."""
    logs = np.append(logs, logs[0] + 2j * np.pi * np.round((logs[-1] - logs[0]).imag / (2 * np.pi)))
    logs = np.interp(np.linspace(0, len(logs) - 1, 8 * len(logs)), np.arange(len(logs)), logs)
    image = (0.15 + (logs.real - logs.real.min()) / max(np.ptp(logs.real), 1)) * np.exp(1j * logs.imag)
    ax.plot(image.real, image.imag, label=label)


def _images(ax: Any, curves: list[tuple[np.ndarray, str]]) -> Any:
    ax = _axes(ax, xlabel="Re D (modulus on a log scale)", ylabel="Im D", title="Image of the contour")
    for logs, label in curves:
        _image(ax, logs, label)
    _cross(ax)
    ax.plot(0, 0, "k+")
    if 0 < len(curves) <= 8:
        ax.legend()
    return ax


def contour(count: Count, ax: Any = None) -> Any:
    """The image of each contour of a count. It turns about the origin once for each zero."""
    instance(count, Count, "a Count, as from je.count_zeros(D, je.Semicircle(radius))")
    waves = np.reshape(count.xi, (len(count.logs), -1))
    labels = [f"ξ = {', '.join(f'{part:g}' for part in xi)}: {n}" for xi, n in zip(waves, np.ravel(count.count))]
    return _images(ax, list(zip(count.logs, labels)))


def zeros(found: Zeros, ax: Any = None) -> Any:
    """The zeros, with any multiplicity beside them, and the nearby boundary of their region."""
    instance(found, Zeros, "Zeros, as from je.find_zeros(D, region)")
    ax = _axes(ax, xlabel=RE, ylabel=IM, title=f"{found.count} zero(s) in {found.region!r}")
    ax.plot(found.zeros.real, found.zeros.imag, "o", color=COLOURS["unstable"])
    _cross(ax)
    edge, empty = found.region.boundary(4000), not found.count
    ax.plot(edge.real, edge.imag, "k--", linewidth=0.8, scalex=empty, scaley=empty)
    for zero, multiplicity in zip(found.zeros, found.multiplicities):
        if multiplicity > 1:
            ax.annotate(f" x{multiplicity}", (zero.real, zero.imag))
    return ax


def track(track: Track, ax: Any = None, name: str = "parameter") -> Any:
    """The growth rate along a track, and the frequency if there is one."""
    instance(track, Track, "a Track, from je.track_zero")
    ax = _axes(ax, xlabel=name, ylabel="λ")
    values = track.values if track.values.ndim == 1 else np.linalg.norm(track.values, axis=1)
    ax.plot(values, track.zeros.real, ".-", label=RE)
    if (abs(track.zeros.imag) > track.errors).any():
        ax.plot(values, track.zeros.imag, ".--", label=IM)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.legend()
    return ax


def boundary(boundary: Boundary, ax: Any = None, names: Sequence[str] = ("a", "b"), label: str | None = None) -> Any:
    """The whole traced curve, with its folds marked."""
    instance(boundary, Boundary, "a Boundary, from je.stability_boundary")
    ax = _axes(ax, xlabel=names[0], ylabel=names[1], title="Stability boundary")
    (line,) = ax.plot(*boundary.curve.T, ".-", label=label)
    ax.plot(*boundary.folds.T, "o", color=line.get_color(), fillstyle="none", markersize=9)
    if label:
        ax.legend()
    return ax


def eigenfunction(mode: Eigenfunction, ax: Any = None, names: Sequence[str] | None = None, span: Any = None) -> Any:
    """Real parts as solid lines and imaginary parts as dashed ones."""
    instance(mode, Eigenfunction, "an Eigenfunction, from je.eigenfunction(D, zero)")
    names = names or mode.names
    ax = _axes(ax, xlabel="x", ylabel="real (solid) and imaginary (dashed) part", title=f"λ = {mode.zero:.5f}")
    low, high = mode.domain if span is None else span
    x = np.linspace(low, high, 4000)
    U = np.asarray(mode(x))
    for column, name in zip(U.T, _names(names, U.shape[1])):
        (line,) = ax.plot(x, column.real, label=name)
        ax.plot(x, column.imag, "--", color=line.get_color())
    ax.legend()
    return ax


def phase_portrait(lam: Any, logs: Any, ax: Any = None) -> Any:
    """The phase of `logs = D.log(lam)` on a grid of lam. All colours meet at a zero."""
    lam, logs = np.asarray(lam), np.asarray(logs)
    if lam.ndim != 2 or lam.shape != logs.shape:
        raise InputError("give lam as a two-dimensional grid, and D.log(lam) with the same shape.")
    ax = _axes(ax, xlabel=RE, ylabel=IM)
    mesh = ax.pcolormesh(lam.real, lam.imag, logs.imag, cmap="twilight", vmin=-np.pi, vmax=np.pi, shading="nearest")
    ax.contour(lam.real, lam.imag, logs.real, 12, colors="w", linewidths=0.4, linestyles="solid")
    ax.figure.colorbar(mesh, ax=ax, label="arg D")
    return ax


def summary(report: Report, figure: Any = None) -> Any:
    """A report in three panels: the profile, the images of some contours, and the spectrum. Returns their axes."""
    instance(report, Report, "a Report, from je.check_stability(shock)")
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(13, 4))
    margins = {"left": 0.06, "right": 0.98, "bottom": 0.13, "top": 0.85, "wspace": 0.3}
    axes = figure.subplots(1, 3, gridspec_kw=None if figure.get_layout_engine() else margins)
    figure.suptitle(f"Verdict: {report.verdict}")
    profile(report.profile, axes[0])
    done = [piece for piece in report.slices if piece.contour]
    shown = done[:: len(done) // 5 + 1]
    _images(axes[1], [(p.contour.logs, f"|ξ| = {p.size:.3g}: {p.count} unstable") for p in shown if p.contour])
    found = [(piece.size, zero) for piece in done for zero in piece.eigenvalues]
    if len(done) > 4 and found:
        _axes(axes[2], xlabel="|ξ|", ylabel=RE, title="Growth rate")
        axes[2].plot([size for size, _ in found], [zero.real for _, zero in found], "o", color=COLOURS["unstable"])
        for band in report.bands:
            axes[2].axvspan(*band, color=COLOURS["unstable"], alpha=0.12)
    elif found:
        _axes(axes[2], xlabel=RE, ylabel=IM, title="Unstable eigenvalues")
        rounded = np.array([zero for _, zero in found]).round(10)
        axes[2].plot(rounded.real, rounded.imag, "o", color=COLOURS["unstable"])
        axes[2].locator_params(nbins=5)
        _cross(axes[2])
    else:
        _axes(axes[2], xlabel="|ξ|", ylabel="smallest relative |D|", title="Margin")
        axes[2].semilogy([piece.size for piece in done], [piece.margin for piece in done], "o")
    return axes


def stability_map(dataset: Any, ax: Any = None) -> Any:
    """The verdicts of a sweep over one or two parameters. Select any others first, with `dataset.sel`."""
    instance(dataset, import_module("xarray").Dataset, "a Dataset, from je.sweep or je.load_sweep")
    verdicts = dataset["verdict"]
    if not 1 <= verdicts.ndim <= 2:
        raise InputError("a map shows one or two parameters. Fix the others, as in dataset.sel(gamma=1.4).")
    ax = _axes(ax, title="Stability map", **dict(zip(("xlabel", "ylabel"), verdicts.dims)))
    x, y = np.meshgrid(*[*(verdicts[name].values for name in verdicts.dims), [0]][:2], indexing="ij")
    for (verdict, colour), marker in zip(COLOURS.items(), "so^x."):
        if (here := verdicts.values.reshape(x.shape) == verdict).any():
            ax.scatter(x[here], y[here], color=colour, marker=marker, s=70, label=verdict)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax
