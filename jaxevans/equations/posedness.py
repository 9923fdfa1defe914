"""Ill-posed equations, in which ever shorter waves grow ever faster; and in typed ones, the sign that is to blame."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import HypothesisError, JaxEvansError
from ..text.tokens import slip
from .dispersion import Dispersion, spatial_modes
from .hypotheses import directions, is_singular
from .laws import Equations, LocalLaws, at_ends, local
from .planar import SIDES, Names, as_given, the_state
from .rest_states import straight_line
from .system import System, describe_state, of_text

SHORT_WAVES = np.array([1e2, 1e3, 1e4])
"""Multiples of the natural wave number, at which growth must have stopped rising."""
SUSPECTS = 6
"""Of the highest derivatives. Each takes a compilation to try."""


def require_fitting_laws(system: System, equations: Equations, params: Any, place: str = "an end state") -> None:
    """The form of typed equations is found before their parameters are known. This checks what it has assumed."""
    if system.typed is None:
        return
    pde = system.typed.pde
    pde.refuse_negative_roots(np.stack([equations.left, equations.right]), params, f"at {place}")
    has_viscosity = at_ends(equations).viscosity[:, 0, 0].any((0, 2))
    for row in range(equations.hyperbolic, equations.n):
        if not has_viscosity[row]:
            raise pde.at_row(
                row,
                f"the highest derivative in x of this equation has the factor 0 at {place}, so its order is "
                "lower than it seems. If a parameter is 0, leave that term out of the text.",
                HypothesisError,
            )


def require_full_order(system: System, equations: Equations, params: Any, names: Names) -> None:
    """Refuse equations that lose their order in x at an end state for every speed, if the cause is known.

    That takes in `require_fitting_laws`.
    """
    r = equations.hyperbolic
    states = np.stack([equations.left, equations.right])
    is_degenerate = _is_singular_at_every_speed(at_ends(equations), r)
    for side, state in zip(np.array(names)[is_degenerate], states[is_degenerate]):
        size = abs(states).max() or 1.0
        nearby = local(equations, state + 0.1 * size * np.abs(np.cos(1 + np.arange(equations.n)))[None])
        if np.isfinite(nearby.profile_matrix(r)).all() and not _is_singular_at_every_speed(nearby, r)[0]:
            raise HypothesisError(
                f"{the_state(side)}, {describe_state(system, state)}, is degenerate: the factor of the highest "
                "derivative in x, such as a diffusivity, vanishes there, so hypothesis (H1) fails at every speed. A "
                "wave that meets such a state may have a sharp edge, which is not supported. Keep that factor from 0, "
                "as in ((u + eps)*u_x)_x, and let eps shrink."
            )
    require_fitting_laws(system, equations, params)
    zeros = [name for name, value in params.items() if value == 0] if system.typed else []
    if zeros and is_degenerate.any():
        raise HypothesisError(
            "the factor of the highest derivative in x vanishes, so hypothesis (H1) fails at every speed. Leave out "
            f"the term that is lost for {' or '.join(zeros)} = 0."
        )


def _is_singular_at_every_speed(laws: LocalLaws, r: int) -> np.ndarray:
    """For each state, whether the matrix that multiplies U' in the profile equation is."""
    is_always = is_singular(laws.profile_matrix(r))
    if is_always.any():
        natural = abs(laws.A[:, 0]).max() / (abs(laws.A0).max() or 1.0) or 1.0
        for extra_speed in (np.pi, np.pi * natural):
            is_always &= is_singular(laws.faster(extra_speed).profile_matrix(r))
    return is_always


def require_well_posed(system: System, equations: Equations, params: Any, names: Names = SIDES) -> None:
    side = _ill_posed_side(equations)
    if side is None:
        return
    cause = f"the equations are ill-posed at {the_state(names[side])}: ever shorter waves grow ever faster"
    typed = system.typed
    if typed is None:
        raise HypothesisError(f"{cause}, as they do for backward diffusion. Check the signs in `viscosity`.")
    text = typed.text
    suspects = typed.pde.highest_derivatives()[:SUSPECTS]

    def is_cured_by_a_minus(start: int, end: int) -> bool:
        with suppress(JaxEvansError):
            other = of_text(typed._replace(text=f"{text[:start]}(-{text[start:end]}){text[end:]}"))
            states = equations.left[: equations.shown], equations.right[: equations.shown]
            changed, _ = as_given(other, *states, equations.speed, params, geometry=equations.geometry)
            return _ill_posed_side(changed) is None
        return False

    culprit = next((span for span in suspects if is_cured_by_a_minus(*span)), None)
    advice = "With the other sign on this term they do not: check that" if culprit else "Check the highest derivatives"
    raise slip(text, culprit or suspects[0], f"{cause}. {advice}, and the parameters.", HypothesisError)


def _ill_posed_side(equations: Equations) -> int | None:
    between = local(equations, straight_line(equations, np.linspace(0, 1, 33)))
    convection, viscosity, reaction = (np.nanmax(abs(part)) for part in (between.A, between.viscosity, between.dg))
    natural = max(convection / viscosity, np.sqrt(reaction / viscosity)) if viscosity else reaction / (convection or 1)
    with suppress(np.linalg.LinAlgError, ValueError):  # these rates do not depend on the units of the unknowns
        rates = (spatial_modes(at_ends(equations).at(side), equations.hyperbolic).rates for side in (0, 1))
        natural = max(natural, *(abs(of_side).max() for of_side in rates))
    natural = natural or 1.0
    k = natural * SHORT_WAVES[:, None, None] * directions(equations.dim)
    waves = Dispersion(at_ends(equations), (natural, natural))
    for side in (0, 1):
        growth = waves.growth(np.array(side), k)
        if ((growth[0] > 0) & (growth[1] > 2 * growth[0]) & (growth[2] > 2 * growth[1])).any():
            return side
    return None
