"""The result of `check_stability`, as data, as text and as JSON."""

import html
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..profiles.profile import Profile
from ..support.printing import with_error
from .rules import rules_for
from .slices import Slice

FORMAT = 1
"""The version of what `to_dict` gives."""


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The answer of `check_stability`, and its evidence. `report == "stable"` asks about the verdict.

    Attributes:
        verdict: "stable", "unstable" or "inconclusive".
        reasons: what could not be resolved, or what makes the shock unstable apart from eigenvalues.
        covered: the frequencies that the verdict speaks of, in words.
        inviscid: stability without viscosity: "uniform", "weak", "unstable", or why there is no answer.
        slices: a `Slice` for each wave number that was examined.
        bands: the unstable ranges of |xi|, as pairs (low, high).
        settings: what is needed to reproduce it, versions included.
        profile: the `Profile` that was examined. The slices belong to it. A `LinearEvans` has None.
        resolution: a growth rate. "stable" claims nothing about slower growth. It is 0 if there is no such limit.
        instabilities: the kinds that a wave train has: "side band", "zigzag" or "oblique side band" if the longest
            waves grow; and "same period", "period doubling", "other period" or "transverse" for the fastest.

    Example:
        >>> import jaxevans as je
        >>> report = je.check_stability(je.models.gray_scott())
        >>> report.verdict, len(report.eigenvalues)
        ('unstable', 1)
    """

    verdict: str
    reasons: list[str]
    covered: str
    inviscid: str
    slices: list[Slice]
    bands: list[tuple[float, float]]
    settings: dict[str, Any]
    profile: Profile
    resolution: float = 0.0
    instabilities: tuple[str, ...] = ()

    @property
    def _leading(self) -> Slice | None:
        unstable = [piece for piece in self.slices if len(piece.eigenvalues)]
        return max(unstable, key=lambda piece: piece.eigenvalues[0].real, default=None)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The unstable eigenvalues at the most unstable xi and Floquet exponent, each as often as its multiplicity."""
        return self._leading.eigenvalues.repeat(self._leading.multiplicities) if self._leading else np.zeros(0, complex)

    @property
    def most_unstable_xi(self) -> Any:
        """The wave number of the fastest growth, or None. In three dimensions it is a pair."""
        return xi_as_argument(self._leading.xi) if self._leading else None

    @property
    def most_unstable_floquet(self) -> float | None:
        """For an unstable wave train, the Floquet exponent of the fastest growth. Otherwise None."""
        return self._leading.floquet if self._leading else None

    @property
    def weight(self) -> tuple[float, float] | dict[str, tuple[float, float]] | None:
        """The weights (left, right) of the verdict's space, or None. If the unknowns differ in them, a dict by name."""
        weight = self.settings.get("weight")
        if isinstance(weight, dict):
            return {name: tuple(pair) for name, pair in weight.items()}
        return None if weight is None else tuple(weight)

    @property
    def margin(self) -> float | None:
        """The smallest margin of any slice."""
        margins = [piece.margin for piece in self.slices if piece.count is not None and piece.margin >= 0]
        return min(margins, default=None)

    @property
    def caveat(self) -> str:
        """Stability is claimed only as far as the user's own bounds reach."""
        names = [name for name in ("radius", "max_xi", "inner") if self.settings.get(name)]
        given = [f"{name}={self.settings[name]:g}" for name in names]
        if self.settings.get("xi") is not None and self.profile.shock.dim > 1:
            given.append("the listed xi")
        if "floquet" in self.settings:
            given.append("the listed Floquet exponents")
        caveat = rules_for(self.profile).caveat_on_space(self) if self.profile else ""
        if given and self.verdict == "stable":
            caveat += f", within what you gave: {', '.join(given)}"
        return caveat

    def __eq__(self, other: object) -> bool:
        """`report == "stable"` asks about the verdict."""
        if isinstance(other, str):
            return self.verdict == other
        return isinstance(other, Report) and self.to_dict() == other.to_dict()

    def __bool__(self) -> bool:
        raise InputError('a report is neither true nor false, since it has three verdicts. Write report == "stable".')

    def to_dict(self) -> dict[str, Any]:
        """The report as plain data.

        Returns:
            A dict of texts, numbers and lists. A complex number is a pair [real, imaginary].

        Example:
            >>> import jaxevans as je
            >>> je.check_stability(je.models.burgers()).to_dict()["verdict"]
            'stable'
        """
        names = ("verdict", "resolution", "reasons", "covered", "inviscid", "most_unstable_xi", "margin", "settings")
        found = {
            "eigenvalues": _pairs(self.eigenvalues),
            "bands": [list(band) for band in self.bands],
            "slices": [_slice_as_dict(piece) for piece in self.slices],
            "other_profiles": len(self.profile.others) if self.profile else 0,
        }
        if self.profile:
            found |= rules_for(self.profile).stored_entries(self)
        return {"format": FORMAT} | {name: getattr(self, name) for name in names} | found

    def to_json(self) -> str:
        """The report in its stored format.

        Returns:
            `to_dict()` as JSON text.

        Example:
            >>> import jaxevans as je
            >>> '"format": 1' in je.check_stability(je.models.burgers()).to_json()
            True
        """
        return json.dumps(self.to_dict(), indent=1)

    def __repr__(self) -> str:
        lines = [repr(self.profile.shock), *_solved_parameters(self.profile)] if self.profile else ["LinearEvans"]
        lines += ["", *_table(self.slices), "", *self._on_the_verdict(), *self._on_the_growth()]
        if self.profile:
            lines += self._on_other_profiles()
            lines += rules_for(self.profile).printed_lines(self)
        return "\n".join([*lines, f"covers: {self.covered}"])

    def _on_the_verdict(self) -> list[str]:
        word = "although" if self.verdict == "unstable" and self.slices else "because"
        lines = [f"verdict: {self.verdict}{self.caveat}", *(f"  {word} {reason}" for reason in self.reasons)]
        if self.resolution:
            lines.append(f"resolution: growth rates below {self.resolution:.1e} may have been missed")
        elif self.verdict == "stable":
            lines.append("resolution: 0, since no eigenvalue is within its error of the axis, but those of symmetry")
        return lines

    def _on_the_growth(self) -> list[str]:
        lines = []
        if self.instabilities:
            lines.append(f"kind of instability: {', '.join(self.instabilities)}")
            lines.append(f"most unstable Floquet exponent: {self.most_unstable_floquet:.6g}")
        if self._leading and len(self._leading.xi):
            lines.append(f"most unstable xi: {', '.join(f'{part:.4g}' for part in self._leading.xi)}")
        return lines + [f"unstable band: {low:.6g} < |xi| < {high:.6g}" for low, high in self.bands]

    def _on_other_profiles(self) -> list[str]:
        if verdicts := self.settings.get("verdicts"):
            return [f"the search met {len(verdicts)} profiles: {', '.join(verdicts)}. The slices are of the first"]
        if self.profile.others:
            return [
                f"this shock has at least {len(self.profile.others)} more profile(s), whose stability may differ: "
                "check those in report.profile.others"
            ]
        return []

    def _repr_html_(self) -> str:
        return f"<b>{self.verdict}</b><pre style='white-space: pre-wrap'>{html.escape(repr(self))}</pre>"


def _slice_as_dict(piece: Slice) -> dict[str, Any]:
    return {
        "xi": xi_as_argument(piece.xi),
        "radius": piece.radius,
        "center": piece.center.imag,
        "count": piece.count,
        "margin": None if piece.count is None or np.isnan(piece.margin) else piece.margin,
        "eigenvalues": _pairs(piece.eigenvalues),
        "multiplicities": piece.multiplicities.tolist(),
        "errors": piece.errors.tolist(),
        "problem": piece.problem,
    }


def _table(slices: list[Slice]) -> list[str]:
    lines = [f"{'xi':>18}  {'|lam| <=':>9}  unstable  {'margin':>7}  eigenvalues"]
    for piece in slices:
        xi = ", ".join(f"{part:.5g}" for part in piece.xi) or "-"
        zeros = ", ".join(map(_zero_in_table, piece.eigenvalues, piece.errors, piece.multiplicities))
        count = "?" if piece.count is None else piece.count
        lines.append(f"{xi:>18}  {piece.radius:>9.4g}  {count:>8}  {piece.margin:>7.1e}  {zeros}".rstrip())
    return lines


def _zero_in_table(zero: complex, error: float, multiplicity: int) -> str:
    return with_error(zero, error) + (f" (x{multiplicity})" if multiplicity > 1 else "")


def _solved_parameters(profile: Profile) -> list[str]:
    unknowns = profile.unknowns
    solved = zip(unknowns.names, unknowns.places, unknowns.values_in(profile.shock))
    return [f"solved for: {name} = {value:.10g}" for name, place, value in solved if place.part == "params"]


def xi_as_argument(xi: np.ndarray) -> Any:
    """A pair in three dimensions, and otherwise a number. In one dimension that is 0."""
    return xi.tolist() if len(xi) > 1 else float(xi.sum())


def _pairs(numbers: np.ndarray) -> list[list[float]]:
    return [[float(number.real), float(number.imag)] for number in numbers]
