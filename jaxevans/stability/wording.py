"""The sentences of a verdict, from the records of findings.py."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from ..equations.planar import SIDES, Planar, polish_in_words
from ..evans.analytic import describe
from . import findings
from .findings import COARSEST, Doubt, Findings, InviscidStability, InviscidStatus, Record, Remark, Source, Sources
from .question import Bounds, Question

if TYPE_CHECKING:
    from .end_states import EssentialGrowth
    from .rules import VerdictRules
    from .slices import Slice

NO_PROOF = "This is numerical evidence, not a proof."
NOTHING = "nothing"
LINEAR_ENDS = "the essential spectrum of the ends."
PHRASES: dict[Record, str] = {
    Doubt.ENDLESS_EIGENVALUES: "there are more eigenvalues beyond the cut-off in |lam|, however far it is raised",
    Doubt.UNBOUNDED_XI: "without dissipation nothing bounds the unstable |xi|. Give max_xi",
    Doubt.UNPLACED_EDGE: "an edge of an unstable band could not be placed, so the band ends at its last unstable slice",
    Doubt.LOST_IN_ERROR: (
        "eigenvalues near the axis are too close together for the accuracy of D. Solve for the profile with a smaller "
        "rtol, and pass that rtol here too; or leave the origin out with `inner`"
    ),
    Doubt.UNRESOLVED_NEAR_AXIS: (
        "spectrum near the imaginary axis cannot be resolved. Build the function with a smaller rtol, or leave a "
        "multiple zero at the origin out with `inner`"
    ),
    Remark.NO_SLICE_ON_AXIS: "At xi = 0 these equations have no Evans function, so that slice is left out.",
    Source.ENERGY: "an energy estimate along the profile",
    Source.FROZEN: "the equations frozen along the profile",
}
INVISCID = {
    InviscidStability.NOT_EXAMINED: "not examined",
    InviscidStability.NOT_DEFINED: "not defined for {detail}",
    InviscidStability.UNIFORM: "uniform",
    InviscidStability.WEAK_OR_UNIFORM: "weak or uniform",
    InviscidStability.WEAK: "weak",
    InviscidStability.UNRESOLVED: "unresolved: {detail}",
    InviscidStability.UNSTABLE: "unstable",
}


def no_words(record: Record) -> NoReturn:
    raise TypeError(f"no sentence is known for {record!r}.")


def in_words(record: Record, by_the_kind: Callable[[Record], str] = no_words) -> str:
    """A doubt or a source as a clause, and a remark as a sentence. The kind of wave words the records that it adds."""
    match record:
        case Doubt() | Remark() | Source():
            return PHRASES[record]
        case findings.Failure(message):
            return message
        case findings.ZeroOnContour(lam):
            return (
                f"an eigenvalue near lam = {lam:.6g} is too close to the contour to tell its side. Ask for a smaller "
                "rtol, or move a parameter away from this stability boundary. To count the other eigenvalues beside "
                "one at the origin, give `inner`."
            )
        case findings.NotAnalytic(symptom):
            return f"{symptom} Waves on an end state may be on the verge of growing."
        case findings.TranslationFault(x, defect):
            return (
                f"the derivative of the profile does not solve the linearised equations near x = {x:.3g}, where it "
                f"misses by {defect:.1e} of its size. So no eigenvalue can be trusted. The laws may have a step there "
                "that is not written with where, sign, max or min; or a function whose derivative JAX gets wrong, "
                "such as floor or stop_gradient"
            )
        case findings.NoCutoff(message):
            return f"there is no high-frequency cut-off: {message}"
        case findings.RingFailure(message):
            return f"beyond the cut-off in |lam|, {message}"
        case findings.Retreat(radius, failure):
            return f"there may be more eigenvalues beyond |lam| = {radius:g}, where {in_words(failure)}"
        case findings.StillUnstable(size):
            return f"the slices are still unstable at |xi| = {size:.3g}"
        case findings.NoLongWaveLimit(size):
            return f"the slices have not reached their low-frequency limit by |xi| = {size:.2g}"
        case findings.UnresolvedSize(size):
            return f"D changes too quickly with xi to be resolved near |xi| = {size:.6g}"
        case findings.UnresolvedDirections(count):
            return f"D changes too quickly with the direction of xi for {count} directions"
        case findings.InviscidStatus():
            return f"inviscid stability is {inviscid_in_words(record)}"
        case findings.Objection():
            return _objection(record)
        case findings.OutsideBounds(objection):
            return f"Outside your bounds, {_objection(objection)}."
        case findings.CoarseResolution(resolution, slowest_rate, cause):
            return (
                f"growth rates up to {resolution:.1e} are not excluded, which is more than {COARSEST:g} of the "
                f"slowest natural rate, {slowest_rate:.2g}: {in_words(cause, by_the_kind)}"
            )
        case findings.DifferentVerdicts(verdicts):
            return _different_verdicts(verdicts)
        case findings.EndWave():
            return _end_wave(record)
        case findings.LinearEndWave():
            return _linear_end_wave(record)
        case findings.NearOrigin(lam):
            return (
                f"the eigenvalue {lam:.3g} is so near the origin that a small error in the matrix would change its "
                "side. Translating a wave puts one there: if it is that, leave it out with `inner`"
            )
    return by_the_kind(record)


def inviscid_in_words(status: InviscidStatus) -> str:
    return INVISCID[status.stability].format(detail=status.detail)


def _objection(objection: findings.Objection) -> str:
    place = describe(objection.lam, np.array(objection.xi))
    if objection.is_zero:
        return f"collocation finds an unstable eigenvalue that was not counted, and D vanishes there too: {place}"
    return f"collocation on two grids finds an unstable eigenvalue, but D has no zero there: {place}"


def _different_verdicts(verdicts: tuple[str, ...]) -> str:
    names = ["report.profile", *(f"report.profile.others[{index}]" for index in range(len(verdicts) - 1))]
    each = ", ".join(f"{name} is {verdict}" for name, verdict in zip(names, verdicts))
    return f"the shock has {len(verdicts)} profiles or more, and they differ: {each}. Check the one that you mean"


def _end_wave(wave: findings.EndWave) -> str:
    along = f" and xi = {', '.join(f'{part:.4g}' for part in wave.xi)}" if wave.xi else ""
    return (
        f"an end state is itself unstable: the essential spectrum of the {SIDES[wave.side]} one holds "
        f"lam = {wave.lam:.4g}, at the wave number {wave.k:.4g} across the front{along}"
    )


def _linear_end_wave(wave: findings.LinearEndWave) -> str:
    spectrum = f"the essential spectrum of the {SIDES[wave.side]} one"
    if wave.k is None:
        return f"an end is itself unstable: lam = {wave.lam:.4g} lies in or behind {spectrum}"
    return f"an end is itself unstable: {spectrum} holds lam = {wave.lam:.4g}, at the wave number {wave.k:.4g}"


def without_a_profile(message: str, wave: findings.EndWave) -> str:
    """The message of a search that has found no profile, with its likely cause."""
    return f"{message} Any such wave would be unstable, since {_end_wave(wave)}."


def reasons(found: Findings, rules: "VerdictRules") -> list[str]:
    """`Report.reasons`: the doubts, and then the problems of the slices."""
    texts = [in_words(doubt, rules.in_words) for doubt in found.doubts]
    for piece in found.slices:
        if piece.problem:
            place = f"at |xi| = {piece.size:.4g}, " if len(piece.xi) else ""
            texts.append(place + piece.problem)
    return texts


def coverage_of_end_states(rules: "VerdictRules", wave: Planar) -> str:
    """`Report.covered`, if a plane wave grows on one of them."""
    return " ".join(["the essential spectrum of the end states.", *rules.remarks_on_space(), *_on_polish(wave)])


def coverage(found: Findings, question: Question, rules: "VerdictRules", growth: "EssentialGrowth") -> str:
    """`Report.covered`, if none does."""
    if not any(piece.radius for piece in found.slices):
        return NOTHING
    wave = rules.profile.shock
    sentences = [_wave_numbers(found, question, wave.dim) + _region(found, question.bounds.inner)]
    if found.off_axis:
        spectrum = "Essential spectrum" if rules.profile.geometry.open_sides else "Spectrum"
        sentences.append(f"{spectrum} lies along the imaginary axis, so the counts keep to the right of it.")
    elif growth.evidence:
        sentences += rules.remarks_on_essential_spectrum()
    if origin := found.origin:
        sentences.append(f"The disc |lam| < {origin.radius:.2g} is examined by itself: it holds {origin.contents}.")
    sentences += rules.remarks_on_profile()
    sentences += _on_bounds(question.bounds)
    sentences += _on_cutoffs(found.sources, rules)
    if growth.evidence:
        sentences.append(f"That no end state grows was decided {growth.evidence}.")
    sentences += rules.remarks_on_space()
    sentences += [in_words(remark, rules.in_words) for remark in found.remarks]
    sentences += _on_kinks(growth.sides_with_a_kink)
    sentences += _on_polish(wave)
    return " ".join([*sentences, NO_PROOF])


def _wave_numbers(found: Findings, question: Question, dim: int) -> str:
    """The first half of the first sentence."""
    if dim == 1:
        wave_numbers = ""
    elif question.listed is not None:
        wave_numbers = "only the listed xi, and "
    elif found.instabilities:
        wave_numbers = "all xi, and "
    else:
        largest = max(piece.size for piece in found.slices)
        wave_numbers = f"all |xi| <= {largest:.4g}, resolved on {len(found.slices)} slices, and "
    return f"the fastest growth, which was sought over {wave_numbers}" if found.instabilities else wave_numbers


def _region(found: Findings, inner: float) -> str:
    slowest = found.resolution if found.resolution > inner else found.off_axis
    radius = max(piece.radius for piece in found.slices)
    if any(piece.center.imag for piece in found.slices):
        half_disc = _half_disc(slowest, inner, radius, "|lam - center|")
        return f"{half_disc}, where the center follows the waves along the front."
    return f"{_half_disc(slowest, inner, radius)}."


def _half_disc(slowest: float, inner: float, radius: float, distance: str = "|lam|") -> str:
    from_inner = f"{inner:g} <= " if inner else ""
    return f"Re lam >= {slowest:.2g} with {from_inner}{distance} <= {radius:g}"


def _on_bounds(bounds: Bounds) -> list[str]:
    given = [f"{name}={value:g}" for name, value in bounds._asdict().items() if value]
    return [f"It relies on the bounds that you gave: {', '.join(given)}."] if given else []


def _on_cutoffs(sources: Sources, rules: "VerdictRules") -> list[str]:
    """One sentence for each source."""
    names: dict[Record, list[str]] = {}
    for name, source in sources._asdict().items():
        if source not in (None, Source.USER):
            names.setdefault(source, []).append(f"|{name}|")
    return [
        f"The cut-off in {' and in '.join(cutoffs)} comes from {in_words(source, rules.in_words)}."
        for source, cutoffs in names.items()
    ]


def _on_kinks(sides: list[int]) -> list[str]:
    if not sides:
        return []
    return [
        f"The laws have a kink at the {' and the '.join(SIDES[side] for side in sides)} state, and are linearised on "
        "the side of it that the profile lies on. Perturbations that pass to the other side are not covered."
    ]


def _on_polish(wave: Planar) -> list[str]:
    moves = polish_in_words(wave)
    return [f"(What you gave was polished to the nearby rest states: {', '.join(moves)}.)"] if moves else []


def linear_coverage(piece: "Slice", inner: float, may_miss_islands: bool) -> str:
    """`Report.covered` for a `LinearEvans`."""
    sentences = [f"{_half_disc(piece.center.real, inner, piece.radius)}."]
    if piece.center:
        sentences.append("Spectrum lies on or very near the imaginary axis, so the count keeps to the right of it.")
    sentences.append("It relies on the radius that you gave, and on perturbations that grow like exp(lam t).")
    if may_miss_islands:
        sentences.append(
            "The matrix is no polynomial in lam, so a small island of essential spectrum may have been missed."
        )
    return " ".join([*sentences, NO_PROOF])
