"""All that a back end needs to know of an eigenvalue problem, as one pytree whose shapes are shared by many."""

from collections.abc import Callable
from dataclasses import replace

from jaxtyping import Float

from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray
from .crossings import AtJump, ByRiccati, Crossing
from .pencil import Pencil, Samples
from .problem import Problem
from .values import Lam


@pytree
class Tabulation:
    """How tables may take the place of Riccati steps. methods.py chooses between the two."""

    smallest_box: Float[AnyArray, " 1+transverse"]
    declared_box: Float[AnyArray, " 1+transverse"] | None
    """Bounds on |lam| and on each component of xi that the caller has declared."""
    always: bool = static()
    """Whether Riccati steps serve only where no table can be built."""


@pytree
class Line:
    problem: Problem
    crossings: tuple[Crossing, ...]
    """Of the left and of the right half line."""
    tabulation: Tabulation | None = None

    @property
    def pencil(self) -> Pencil:
        return self.problem.ends[0].pencil

    @property
    def has_sets(self) -> bool:
        """Whether each frequency has terms of its own: see `Samples`."""
        return self.pencil.has_fixed_terms and self.problem.centre.ndim == 5

    def with_samples(self, change: Callable[[Samples], Samples]) -> "Line":
        """With a function applied to the samples at every place."""
        left, right = (replace(end, limit=change(end.limit)) for end in self.problem.ends)
        problem = replace(self.problem, ends=(left, right), centre=change(self.problem.centre))
        crossings = tuple(
            replace(half, samples=change(half.samples)) if isinstance(half, ByRiccati | AtJump) else half
            for half in self.crossings
        )
        return replace(self, problem=problem, crossings=crossings)

    def in_numbers(self, lam: Lam, with_slopes: bool) -> "Line":
        """A line that serves these lam without running any JAX. The limits always have their slopes."""
        pencil = self.pencil
        line = self.with_samples(lambda own: pencil.samples_in_numbers(own, lam, with_slopes or len(own) == 1))
        left, right = (replace(end, pencil=pencil.in_numbers(lam)) for end in line.problem.ends)
        return replace(line, problem=replace(line.problem, ends=(left, right)))

    def for_derivatives(self) -> "Line":
        return replace(self, crossings=tuple(half.for_derivatives() for half in self.crossings))
