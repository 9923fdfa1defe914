"""Whether any plane wave grows on a constant state, decided without sampling k. dispersion.py defines the symbol S(k).

1. An *energy* may show that none does: a constant change of basis in which the Hermitian part of S(k) is positive
   semidefinite for every k.
2. Otherwise take a line in k. A rate has the real part s there only if the map

       X -> (S + s E) X E^* + E X (S + s E)^*

   is singular on Hermitian matrices. That is a quadratic eigenvalue problem in the place on the line, and one test
   between each pair of its roots decides the whole line.

In one dimension that is all. In more, the search of dispersion.py chooses further lines.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from ..numerics.minima import pattern_search
from ..subspaces.balancing import rescale, settled_balance
from .cones import growing_in_cones
from .dispersion import BEYOND, ROUNDING, Dispersion, Waves, leading_rates
from .groups import split
from .hypotheses import directions

LARGEST_GROUP = 16
"""Of coupled unknowns. The eigenvalue problem has the order 2 n^2, and takes seconds beyond this."""
SYMMETRISED = 12
"""Up to this many unknowns, an energy is also sought by solving for it."""
LEVEL = 1e-11
"""The real part s, relative to the symbol. Without dissipation the map would be singular everywhere for s = 0."""
DECADES = 4
"""Of |k|, within which one eigenvalue problem has accurate roots."""
PEAKS = 6
"""The search for the fastest wave on a line starts from this many of the growing ones."""
PEAK_ROUNDS = 40
"""Of that search. A round halves its step, unless it finds a faster wave."""


class Growth(NamedTuple):
    waves: Waves
    """Some that grow by more than their rounding error, the fastest first. There are none if the states are stable."""
    evidence: str
    """In words, how it is known that there are none."""


def end_growth(waves: Dispersion, listed: Float[np.ndarray, "m transverse"] | None) -> Growth:
    """At the listed xi, or at all."""
    dim = waves.dim
    states = without_energy(waves, range(2))
    if not states:
        return Growth(Waves.none(dim), "by an energy")
    waves = waves.widened()
    is_exact = all(len(group) <= LARGEST_GROUP for state in states for group in _groups(waves, state))
    found = []
    if listed is None:
        growing, wells = waves.everywhere()
        found += [growing, growing_in_cones(waves)]
        slices = np.unique(wells.k[:, 1:], axis=0)
        lines = [(np.zeros(dim), direction) for direction in directions(dim)]
    else:
        if not is_exact:
            found += [waves.at(xi).growing for xi in listed]
        slices = listed
        lines = []
    lines += [(np.append(0, xi), np.eye(dim)[0]) for xi in slices]
    reach = waves.wave_numbers[1] * BEYOND**2
    found += [_peaks(waves, state, *line, reach) for state in states for line in lines]
    candidates = Waves.joined(found)
    candidates = candidates.take(np.argsort(-candidates.lam.real))
    if not is_exact:
        evidence = "on a sample of wave numbers"
    elif listed is None:
        evidence = f"exactly along {len(lines)} lines of wave numbers, and by a search between them"
    else:
        evidence = "exactly"
    return Growth(waves.above_rounding(candidates), evidence)


def without_energy(waves: Dispersion, states: Iterable[int]) -> list[int]:
    """Those on which k^2 B + i k A - dg has no Hermitian part >= 0, up to rounding, in any of a few natural bases."""
    bases = list(BASES)
    failed = []
    for state in states:
        # Without diffusion, a reaction that only drives other unknowns has no energy in common with them.
        groups = [np.arange(waves.reaction.shape[-1])] if waves.diffusion[state].any() else _groups(waves, state)
        for group in groups:
            if not (basis := _basis_of_energy(waves, state, group, bases)):
                failed.append(state)
                break
            bases.sort(key=lambda other: other is not basis)  # it is likely to serve the next one too
    return failed


BasisOf = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray | None]
"""From dg, the A^j and the B^jl."""


def _basis_of_energy(waves: Dispersion, state: int, group: np.ndarray, bases: list[BasisOf]) -> BasisOf | None:
    """For the unknowns of the group."""
    if waves.evolving < waves.reaction.shape[-1]:
        return None
    n = len(group)
    G, A, B = (part[state][..., group[:, None], group] for part in (waves.reaction, waves.convection, waves.diffusion))
    k = np.sqrt(np.prod(waves.wave_numbers))
    units = settled_balance(abs(G) + k * abs(A).sum(0) + k**2 * abs(B).sum((0, 1)))
    G, A, B = (rescale(part, units) for part in (G, A, B))
    # These only weigh the parts of the form against rounding error, so without diffusion the speeds give them.
    diffusivities = abs(B).max((2, 3)).diagonal() if B.any() else np.full(waves.dim, abs(A).max() / k or 1.0)
    if not diffusivities.all():
        return None
    growth = abs(G).max() or (abs(A).max((1, 2)) ** 2 / diffusivities).max() or 1.0
    sizes = np.sqrt(np.append(diffusivities, growth)).repeat(n)
    for basis_of in bases:
        with suppress(np.linalg.LinAlgError):
            if (basis := basis_of(G, A, B)) is None:
                continue
            inverted = np.linalg.inv(basis)
            g, a, b = (inverted @ part @ basis for part in (G, A, B))
            # The quadratic form acts on (k_1 U, ..., k_d U, U).
            blocks = np.zeros((waves.dim + 1, waves.dim + 1, n, n), complex)
            blocks[:-1, :-1] = b
            blocks[:-1, -1] = 0.5j * (a - a.conj().mT)
            blocks[-1, -1] = -g
            form = blocks.swapaxes(1, 2).reshape(len(sizes), -1) / np.outer(sizes, sizes)
            if np.linalg.eigvalsh((form + form.conj().T) / 2)[0] >= -ROUNDING:
                return basis_of
    return None


def _eigenvectors(matrix: np.ndarray) -> np.ndarray | None:
    vectors = np.linalg.eig(matrix).eigenvectors
    return vectors if np.linalg.cond(vectors) < 1e3 else None


def _symmetrising(matrices: np.ndarray) -> np.ndarray | None:
    """A basis that is orthonormal in an energy U . H U for which H times each matrix is symmetric."""
    n = matrices.shape[-1]
    if n > SYMMETRISED:
        return None
    first, second = np.triu_indices(n)
    symmetric = np.zeros((len(first), n, n))
    symmetric[np.arange(len(first)), first, second] = symmetric[np.arange(len(first)), second, first] = 1
    products = symmetric[:, None] @ (matrices / (abs(matrices).max((1, 2), keepdims=True) + 1e-300))
    _, values, vectors = np.linalg.svd((products - products.mT).reshape(len(first), -1).T, full_matrices=False)
    solutions = vectors[values <= 1e-12 * values[0]]
    H = np.tensordot(solutions @ (first == second) @ solutions, symmetric, 1)
    return np.linalg.inv(np.linalg.cholesky(H).T) if np.linalg.eigvalsh(H)[0] > 1e-6 else None


BASES: tuple[BasisOf, ...] = (
    lambda G, A, B: np.eye(len(G)),
    lambda G, A, B: _eigenvectors(A[0]),
    lambda G, A, B: _eigenvectors(G),
    lambda G, A, B: _eigenvectors(B[0, 0]),
    # The energy of a physical system makes every H A^j symmetric, and usually H B^11 too.
    lambda G, A, B: _symmetrising(np.array([*A, B[0, 0]])),
    lambda G, A, B: _symmetrising(A),
)


def _groups(waves: Dispersion, state: int) -> list[np.ndarray]:
    """The unknowns of each. Every entry of the symbol counts, however small. A constraint keeps them all together."""
    n = waves.reaction.shape[-1]
    if waves.evolving < n:
        return [np.arange(n)]
    feels = waves.reaction[state].astype(bool) | waves.convection[state].any(0) | waves.diffusion[state].any((0, 1))
    return split(feels.T).members


def trial_places(waves: Dispersion, state: int, origin: np.ndarray, direction: np.ndarray, reach: float) -> np.ndarray:
    """Rising t in [-reach, reach], among which every stretch of growth on the line origin + t direction has one."""
    B = waves.diffusion[state]
    constant = waves.symbols(np.array(state), origin)
    linear = 1j * np.tensordot(direction, waves.convection[state], 1)
    linear += np.tensordot(np.outer(direction, origin) + np.outer(origin, direction), B, 2)
    terms = np.array([constant, linear, np.tensordot(np.outer(direction, direction), B, 2)])

    offset = np.linalg.norm(origin) or waves.wave_numbers[0]
    sizes = np.append(waves.wave_numbers, offset)
    low, high = sizes.min(), sizes.max()
    count = int(np.log10(high / low) / DECADES) + 1
    units = np.geomspace(low, high, 2 * count + 1)[1::2]  # the middles of that many ranges
    roots = [np.array([-reach, 0, reach])]
    for group in _groups(waves, state):
        if len(group) > LARGEST_GROUP:
            continue
        group_terms = terms[:, group[:, None], group]
        evolving = int((group < waves.evolving).sum())
        for unit in units:
            in_units = group_terms * unit ** np.arange(3)[:, None, None]
            roots.append(unit * _roots(in_units, evolving))
    # Rounding may move a pair of close roots off the real axis, so every real part counts.
    places = np.unique(np.clip(np.concatenate(roots).real, -reach, reach))
    return np.sort(np.append(places, _between(places[:-1], places[1:], low)))


def _between(first: np.ndarray, second: np.ndarray, unit: float) -> np.ndarray:
    """Midway, and in the logarithm where that spans many decades."""
    return unit * np.sinh((np.arcsinh(first / unit) + np.arcsinh(second / unit)) / 2)


def _roots(terms: Complex[np.ndarray, "3 n n"], evolving: int) -> np.ndarray:
    """The t at which a rate of terms[0] + t terms[1] + t^2 terms[2] may have the real part `LEVEL`."""
    n = terms.shape[-1]
    has_rate = np.arange(n) < evolving
    size = abs(terms).sum(0)
    if not size[:evolving].any():
        return np.zeros(0)
    # An equation without a time derivative may be multiplied by any number.
    terms = terms / np.where(has_rate, size[:evolving].max(), size.max(1) + 1e-300)[:, None]
    terms = rescale(terms, settled_balance(abs(terms).sum(0)))
    terms = terms / abs(terms).max()
    E = np.diag(has_rate.astype(float))
    terms[0] += LEVEL * abs(terms[0]).max() * E
    terms[2] += LEVEL * E

    # A Hermitian X is kept as the real matrix Re X + Im X. Its block without rates appears in no equation.
    transposed = np.arange(n * n).reshape(n, n).T.ravel()
    used = np.flatnonzero(has_rate[:, None] | has_rate)
    maps = np.array([np.kron(term, E) + np.kron(E, term.conj()) for term in terms])
    maps = (maps * (1 + 1j) + maps[..., transposed] * (1 - 1j)) / 2
    constant, linear, quadratic = (maps.real + maps.imag)[:, used[:, None], used]
    zero = np.zeros_like(constant)
    one = np.eye(len(used))
    companion = np.block([[zero, one], [-constant, -linear]]), np.block([[one, zero], [zero, quadratic]])
    with np.errstate(all="ignore"):
        roots = linalg.eigvals(*companion, check_finite=False)
    return roots[np.isfinite(roots)]


def growing_on_line(waves: Dispersion, state: int, direction: np.ndarray, reach: float) -> Waves:
    """Some waves from every stretch of growth on a line through k = 0."""
    t = trial_places(waves, state, 0 * direction, direction, reach)
    return waves.above_rounding(_waves(waves, state, t[t > 0, None] * direction))


def _waves(waves: Dispersion, state: int, k: np.ndarray) -> Waves:
    states = np.full(len(k), state)
    return Waves(states, k, leading_rates(waves.rates(states, k)))


def _peaks(waves: Dispersion, state: int, origin: np.ndarray, direction: np.ndarray, reach: float) -> Waves:
    """The fastest waves on a line."""
    t = trial_places(waves, state, origin, direction, reach)
    # Reversing k conjugates lam. At k = 0 itself the unknowns without a rate may be undetermined.
    if not origin.any():
        least = waves.wave_numbers[0] / BEYOND**2
        t = np.append(least, t[t > least])
    tested = _waves(waves, state, origin + t[:, None] * direction)
    growing = np.flatnonzero(waves.exceeds_rounding(tested))
    best = growing[np.argsort(-tested.lam.real[growing])[:PEAKS]]
    if not len(best):
        return tested.take(best)

    def damping(places: np.ndarray) -> np.ndarray:
        rates = waves.rates(np.array(state), origin + places * direction)
        is_within = (t[0] <= places[..., 0]) & (places[..., 0] <= t[-1])
        return np.where(is_within, -rates.real.max(-1), np.inf)

    peaks = pattern_search(damping, t[best, None], np.gradient(t)[best, None] / 2, PEAK_ROUNDS)
    return Waves.joined([_waves(waves, state, origin + peaks * direction), tested.take(best)])
