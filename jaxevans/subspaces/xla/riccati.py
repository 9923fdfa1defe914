"""Riccati steps across a half line. ../radau.py gives the method, and native/src/riccati.hpp is the twin.

All frequencies of a batch take the same steps, which a while loop chooses. A derivative records those steps and takes
them again in a scan, which JAX can differentiate in either mode and to any order.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from ...numerics.nodes import lobatto
from ...support.tracing import largest_anywhere
from ..balancing import rescale
from ..kernels import Columns, Frames, Mesh, PerFrequency
from ..pencil import Matrices
from ..radau import (
    HARMLESS_REPULSION,
    LARGEST_STEP_REPULSION,
    LONGEST_STEP_FOR_DERIVATIVES,
    MAX_ATTEMPTS,
    RADAU,
    ROUNDING,
    SCHUR_TOLERANCE,
    SLOW_NEWTON_STEPS,
    SMALLEST_STEP,
    STAGES,
    TIGHTENING,
    TIGHTEST,
)
from ..survey import NODES
from .matrix import (
    balancing_scale,
    completed_frame,
    conjugate_transposed,
    determinant,
    inverse_and_log_determinant,
    norm,
    orthonormalised,
    product,
    trace,
    trace_of_product,
)
from .stages import Blocks, Controls, blocks_of, frozen_jacobian, mixed, solve_stages
from .sylvester import schur_vectors

RECORDED_PER_PIECE = 16
"""A derivative has room for this many steps for each piece of the mesh, on average. With more it is NaN."""
BARYCENTRIC = (-1.0) ** np.arange(NODES) * np.array([0.5, *[1.0] * (NODES - 2), 0.5])


class RiccatiProblem(NamedTuple):
    mesh: Mesh
    matrices: Matrices
    nominal: Matrices
    growth: PerFrequency


class StepSpan(NamedTuple):
    """Of one step. Its start and its length are fractions of its piece."""

    piece: Int[Array, ""]
    start: Float[Array, ""]
    fraction: Float[Array, ""]


class Outcome(NamedTuple):
    """Of one step."""

    frames: Frames
    errors: Float[Array, " batch"]
    """Relative to the tolerance, and infinite where Newton's method failed."""
    repulsion: Float[Array, " batch"]
    iterations: Float[Array, ""]


class Progress(NamedTuple):
    """Of one pass across the half line."""

    frames: Frames
    tolerance: Float[Array, ""]
    running_repulsion: Float[Array, " batch"]
    repulsion: Float[Array, " batch"]
    """The largest that any stretch of the steps adds up to."""
    live: Bool[Array, " batch"]
    piece: Int[Array, ""]
    start: Float[Array, ""]
    proposal: Float[Array, ""]
    """The length of the next step."""
    attempts: Int[Array, ""]
    accepted: Int[Array, ""]
    record: StepSpan
    """The places of the accepted steps, as far as there is room."""


def _interpolated(matrices: Matrices, place: StepSpan, nodes: np.ndarray) -> Complex[Array, "batch nodes N N"]:
    distances = (place.start + place.fraction * nodes)[:, None] - lobatto(NODES)
    shares = BARYCENTRIC / jnp.where(distances == 0, 1e-100, distances)
    shares /= shares.sum(1, keepdims=True)
    own = lax.dynamic_slice_in_dim(matrices.terms, place.piece * NODES, NODES, axis=1)
    return jnp.asarray(replace(matrices, terms=jnp.einsum("an,bntij->batij", shares, own)).dense())


def _scale(line: RiccatiProblem, piece: Array | int) -> Float[Array, "batch N"]:
    sizes = lax.dynamic_slice_in_dim(line.nominal.terms, piece, 1, axis=1)
    return balancing_scale(replace(line.nominal, terms=sizes).dense()[:, 0])


def _repulsion(start: Blocks) -> Float[Array, " batch"]:
    """The e-foldings by which a tilt of the subspace can grow during the step. A11 is triangular already."""
    vectors = schur_vectors(start.A22, SCHUR_TOLERANCE)
    outside = (vectors.conj() * product(start.A22, vectors)).sum(1).real
    return outside.max(1) - jnp.diagonal(start.A11, axis1=1, axis2=2).real.min(1)


def _frame(columns: Complex[Array, "batch N k"], A: Complex[Array, "batch N N"]) -> Complex[Array, "batch N N"]:
    """A unitary frame whose first columns span these, and make the block A11 triangular. It has no derivative."""
    k = columns.shape[-1]
    frame = completed_frame(columns)
    inside = frame[..., :k]
    A11 = product(conjugate_transposed(inside), lax.stop_gradient(A), inside)
    return frame.at[..., :k].set(product(inside, schur_vectors(A11, SCHUR_TOLERANCE)))


def _step(line: RiccatiProblem, place: StepSpan, frames: Frames, live: Array, tolerance: Array) -> Outcome:
    k = frames.columns.shape[-1]
    length = place.fraction * jnp.asarray(line.mesh.lengths)[place.piece]
    scale = _scale(line, place.piece)
    columns = frames.columns / scale[..., None]
    A = length * rescale(_interpolated(line.matrices, place, np.append(0, RADAU.nodes)), scale[:, None])
    A = lax.optimization_barrier(A)  # or XLA would sum the terms again for each entry of the products below
    frame = _frame(columns, A[:, 0])
    A = product(conjugate_transposed(frame)[:, None], A, frame[:, None])
    start = blocks_of(lax.stop_gradient(A[:, 0]), k)
    blocks = blocks_of(A[:, 1:], k)
    middle = blocks_of(lax.stop_gradient(A[:, 1 + STAGES // 2]), k)
    rounding = ROUNDING * (4 + norm(middle.A11) + norm(middle.A12) + norm(middle.A22))

    # The frame carries no derivative, so the first X is zero but has one.
    coordinates = product(conjugate_transposed(frame), columns)
    inverted, log_coordinates = inverse_and_log_determinant(coordinates[:, :k])
    first = product(coordinates[:, k:], inverted)
    jacobian = frozen_jacobian(start)
    X, iterations = solve_stages(blocks, first, Controls(jacobian, tolerance, rounding, live))
    rates = trace(blocks.A11) + trace_of_product(blocks.A12, X) - length * line.growth[:, None]
    log_growth = (rates * RADAU.weights).sum(1)
    after = Frames(
        columns=scale[..., None] * (frame[..., :k] + product(frame[..., k:], X[:, -1])),
        log_volume=frames.log_volume + log_growth + log_coordinates,
        rounding=frames.rounding + rounding,
        doubt=frames.doubt,
    )

    X, rates, log_growth, growth = lax.stop_gradient((X, rates, log_growth, line.growth))
    slope_defect = start.A21 - (RADAU.extrapolation[:, None, None] * mixed(RADAU.derivative, X)).sum(1)
    damping = jacobian._replace(inverses=jacobian.inverses[:, :, :1])  # the equation of the real eigenvalue
    subspace_error = 0.1 * norm(damping.solve(slope_defect[:, None])[:, 0])
    rate_defect = abs(trace(start.A11) - length * growth - (rates * RADAU.extrapolation).sum(1))
    variation = abs(rates - log_growth[:, None]).max(1) + 1e-300
    volume_error = 0.01 * variation * jnp.minimum(rate_defect / variation, 1) ** 1.6
    error = (subspace_error + volume_error) / (tolerance + rounding)
    repulsion = _repulsion(start)
    error = jnp.maximum(error, (jnp.maximum(repulsion, 0) / LARGEST_STEP_REPULSION) ** (STAGES + 1))
    return Outcome(after, jnp.where(jnp.isnan(error), jnp.inf, error), repulsion, iterations)


def _first_frames(columns: Columns) -> Frames:
    return Frames(columns, jnp.zeros(len(columns), complex), *jnp.zeros((2, len(columns))))


def _before_the_first_step(line: RiccatiProblem, columns: Columns, room: int) -> Progress:
    return Progress(
        frames=_first_frames(columns),
        tolerance=jnp.asarray(line.mesh.rtol, float),
        running_repulsion=jnp.zeros(len(columns)),
        repulsion=jnp.zeros(len(columns)),
        live=jnp.isfinite(columns).all((1, 2)) & jnp.isfinite(line.growth),
        piece=(jnp.asarray(line.mesh.lengths) == 0).sum(),
        start=jnp.zeros(()),
        proposal=jnp.full((), jnp.inf, float),
        attempts=jnp.zeros((), int),
        accepted=jnp.zeros((), int),
        record=StepSpan(jnp.zeros(room, int), jnp.zeros(room), jnp.zeros(room)),
    )


def _one_pass(line: RiccatiProblem, start: Progress) -> Progress:
    """Cross the half line with steps that meet the tolerance."""
    lengths = jnp.asarray(line.mesh.lengths)

    def attempt(now: Progress) -> Progress:
        longest = jnp.minimum(now.proposal / lengths[now.piece], line.mesh.longest_step)
        remaining = jnp.maximum(jnp.ceil((1 - now.start) / longest - 1e-9), 1)
        place = StepSpan(now.piece, now.start, (1 - now.start) / remaining)
        frames, errors, repulsion, iterations = _step(line, place, now.frames, now.live, now.tolerance)
        live = now.live & ((errors <= 1) | (place.fraction >= SMALLEST_STEP)) & (now.attempts < MAX_ATTEMPTS)
        error = jnp.where(live, errors, 0).max()
        largest_factor = jnp.where(iterations > SLOW_NEWTON_STEPS, 1.1, 4.0)
        factor = jnp.clip(0.85 * (error + 1e-300) ** (-1 / (STAGES + 1)), 0.2, largest_factor)
        proposal = place.fraction * lengths[now.piece] * jnp.where(jnp.isinf(error), 0.5, factor)
        rejected = now._replace(live=live, proposal=proposal, attempts=now.attempts + 1)
        running_repulsion = jnp.maximum(now.running_repulsion + repulsion, 0)
        accepted = rejected._replace(
            frames=frames,
            running_repulsion=running_repulsion,
            repulsion=jnp.maximum(now.repulsion, running_repulsion),
            piece=now.piece + (remaining == 1),
            start=jnp.where(remaining == 1, 0.0, place.start + place.fraction),
            accepted=now.accepted + 1,
            record=jax.tree.map(lambda record, new: record.at[now.accepted].set(new, mode="drop"), now.record, place),
        )
        return jax.tree.map(lambda yes, no: jnp.where(error <= 1, yes, no), accepted, rejected)

    return lax.while_loop(lambda now: (now.piece < len(lengths)) & now.live.any(), attempt, start)


def _difference(one: Frames, other: Frames, scale: Float[Array, "batch N"]) -> Float[Array, " batch"]:
    """The relative difference between two results for the same solutions, in the subspace and the volume. At most 1."""
    both, log_lengths = orthonormalised(jnp.concatenate([own.columns / scale[..., None] for own in (one, other)]))
    first, second = jnp.split(both, 2)
    first_log, second_log = jnp.split(log_lengths + jnp.concatenate([one.log_volume, other.log_volume]), 2)
    overlap = product(conjugate_transposed(first), second)
    log_ratio = jnp.log(determinant(overlap)) + second_log - first_log
    return jnp.fmin(norm(second - product(first, overlap)) + abs(jnp.exp(log_ratio) - 1), 1)


def _adapt(line: RiccatiProblem, columns: Columns, room: int) -> Progress:
    """Passes with ever smaller tolerances, for as long as errors may have been amplified and two passes differ."""
    rtol = line.mesh.rtol
    start = _before_the_first_step(line, columns, room)
    scale = _scale(line, len(line.mesh.lengths) - 1)

    def another_pass(state: tuple[Progress, Array, Array, Array]) -> tuple[Progress, Array, Array, Array]:
        before, tolerance, amplification, _ = state
        done = _one_pass(line, start._replace(live=before.live, tolerance=tolerance))
        is_first = tolerance == rtol
        change = jnp.where(is_first, 1.0, _difference(before.frames, done.frames, scale))
        seen = jnp.where(is_first, 0.0, change / (before.tolerance + before.frames.rounding))
        amplification = jnp.maximum(amplification, seen)
        is_amplified = done.repulsion > HARMLESS_REPULSION + jnp.log(rtol / tolerance)
        is_doubtful = done.live & is_amplified & (change > 3 * (rtol + done.frames.rounding))
        doubt = jnp.where(is_doubtful, change / 10, 0.0) + amplification * line.mesh.roughness
        done = done._replace(frames=done.frames._replace(doubt=doubt))
        goes_on = is_doubtful.any() & (tolerance > TIGHTEST)
        return done, jnp.maximum(tolerance / TIGHTENING, TIGHTEST), amplification, goes_on

    first = (start, start.tolerance, jnp.zeros(len(columns)), jnp.array(True))
    return lax.while_loop(lambda state: state[-1], another_pass, first)[0]


def _repeat(line: RiccatiProblem, columns: Columns, done: Progress) -> Frames:
    """Take the recorded steps again. Under vmap, a batch that has finished takes steps of no length."""
    count = largest_anywhere(done.accepted)

    @jax.checkpoint
    def step(frames: Frames, recorded: tuple[Array, StepSpan]) -> tuple[Frames, None]:
        index, place = recorded
        take = partial(_step, line, place, frames, done.live, done.tolerance)
        return lax.cond(index < count, lambda: take().frames, lambda: frames), None

    room = len(done.record.piece)
    frames, _ = lax.scan(step, _first_frames(columns), (jnp.arange(room), done.record))
    return _with_failures(frames._replace(doubt=done.frames.doubt), done.live & (done.accepted <= room))


def _with_failures(frames: Frames, live: Bool[Array, " batch"]) -> Frames:
    return frames._replace(log_volume=frames.log_volume * jnp.where(live, 1.0, jnp.nan))


@jax.custom_jvp
def _cross(line: RiccatiProblem, columns: Columns) -> Frames:
    done = _adapt(line, columns, room=1)
    return _with_failures(done.frames, done.live)


@_cross.defjvp
def _cross_jvp(
    primals: tuple[RiccatiProblem, Columns], tangents: tuple[RiccatiProblem, Columns]
) -> tuple[Frames, Frames]:
    fixed, columns = lax.stop_gradient(primals)
    mesh = fixed.mesh._replace(longest_step=jnp.array(LONGEST_STEP_FOR_DERIVATIVES))
    done = _adapt(fixed._replace(mesh=mesh), columns, room=RECORDED_PER_PIECE * len(mesh.lengths))

    def repeat(line: RiccatiProblem, columns: Columns) -> Frames:
        return _repeat(line._replace(mesh=mesh, nominal=fixed.nominal), columns, done)

    return jax.jvp(repeat, primals, tangents)


def cross_by_riccati(
    mesh: Mesh, matrices: Matrices, nominal: Matrices, columns: Columns, growth: PerFrequency
) -> Frames:
    return _cross(RiccatiProblem(mesh, matrices, nominal, growth), columns)
