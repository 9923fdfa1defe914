// Carry a subspace across a half line by implicit steps of its Riccati equation, and the gradient back again.
// subspaces/radau.py gives the method and the reasons for the constants, and subspaces/xla/riccati.py is the twin of
// this file.
#pragma once

#include <optional>

#include "frames.hpp"
#include "matrices.hpp"
#include "stages.hpp"

namespace riccati {

constexpr int MAX_ATTEMPTS = 20'000;
constexpr int NEWTON_STEPS = 20;
constexpr int SLOW_NEWTON_STEPS = 14;
constexpr int LINEAR_STEPS = 100;
constexpr double NEWTON_SHARE = 0.05;
constexpr double SMALLEST_STEP = 1e-10;
constexpr double ROUNDING = 4 * EPSILON;
constexpr double SCHUR_TOLERANCE = 1e-4;
constexpr double LARGEST_STEP_REPULSION = 4;
constexpr double HARMLESS_REPULSION = 1.5;
constexpr double TIGHTENING = 100;
constexpr double TIGHTEST = 1e-14;
constexpr int LARGEST_KEPT_ORDER = 32;  // beyond it, a gradient forms the blocks of each step again to save memory

// One half line, for a whole batch.
struct HalfLine {
  Radau radau;
  const double* lengths;  // of the pieces, from the far end to x = 0
  int pieces;
  const double* nodes;  // of each piece: Chebyshev points of [0, 1] that include both ends
  int node_count;
  double rtol;
  double longest;    // step, as a fraction of a piece
  double roughness;  // the relative error of A between the nodes
  Matrices matrices;
  Matrices nominal;  // one point for each piece
  int rank;
  const Scalar* columns;  // the solutions at the far end
  const Scalar* growth;   // their volume is divided by exp(growth) for each unit of length
  Scalar* in_columns;     // for the gradient in them; null if no gradient is wanted
  Scalar* values;
  GradientArrays in_matrices;
};

// One step, with all that its gradient needs.
struct Step {
  int piece;
  double start;     // as a fraction of the piece
  double fraction;  // the step's length, likewise
  double length;
  Matrix frame = {};  // its first columns span the subspace at the start
  Matrix inverse_frame = {};
  Matrix coordinates = {};    // of the solutions in those columns
  Matrix A11 = {}, A22 = {};  // triangular: the diagonal blocks of length A at the start, in the frame
  Stages A = {};              // length A at each stage, in the frame
  Stages X = {};

  int rank() const { return coordinates.rows; }
  Blocks blocks(int stage) const { return Blocks(A[stage], rank()); }

  Matrix solutions(int stage) const {
    Matrix result = frame.first_columns(rank());
    multiply<Product::add>(result, frame.view(0, rank(), frame.rows, A22.rows), X[stage]);
    return result;
  }
};

using StepPositions = Positions<STAGES + 1>;  // the stages, and then the start
constexpr int START = STAGES;

struct Outcome {
  Real error;  // relative to the tolerance; infinite where Newton's method failed
  int iterations;
  Complex log_growth;
  Real rounding;
  Real repulsion;
};

// The relative difference between two results for the same solutions, in the subspace and in the volume. At most 1.
inline Real difference(const Frames& one, const Frames& other, const Scale& scale) {
  Matrix first = scale.divide(one.columns);
  Matrix second = scale.divide(other.columns);
  const Real log_lengths = logarithm(orthonormalise(second) / orthonormalise(first));
  const Matrix overlap = conjugate_transposed(first) * second;
  Complex log_ratio = logarithm(determinant(overlap)) + as_complex(log_lengths) + other.log_volume - one.log_volume;
  for (int lane = 0; lane < LANES; lane++) log_ratio.im[lane] = std::remainder(log_ratio.im[lane], 2 * M_PI);
  return smaller(norm(second - first * overlap) + modulus(log_ratio), all_lanes(1.0));
}

// All lanes of a group take the same steps.
class BySteps : public Crossing {
 public:
  explicit BySteps(const HalfLine& line) : line(line), radau(line.radau) {}

  Frames carry(Group group, Team& team) override {
    matrices.emplace(line.matrices, group);
    nominal.emplace(line.nominal, group);
    const Matrix columns = group.load(line.columns, line.matrices.order, line.rank);
    growth = group.load(line.growth);
    live = is_finite(norm(columns)) & is_finite(squared_modulus(growth));
    tolerance = line.rtol;
    Frames frames = one_pass(columns, team);
    Real change = all_lanes(1.0);
    Real amplification = {};
    while (true) {
      const Mask is_amplified = largest_repulsion > HARMLESS_REPULSION + std::log(line.rtol / tolerance);
      const Mask is_doubtful = live & is_amplified & (change > 3 * (line.rtol + frames.rounding));
      if (!any(is_doubtful) || tolerance <= TIGHTEST) {
        frames.doubt = select(is_doubtful, change / 10, Real{}) + amplification * line.roughness;
        return frames;
      }
      const Real coarser = tolerance + frames.rounding;
      tolerance = std::max(tolerance / TIGHTENING, TIGHTEST);
      Frames finer = one_pass(columns, team);
      change = difference(frames, finer, scale_on(line.pieces - 1));
      amplification = larger(amplification, change / coarser);
      frames = std::move(finer);
    }
  }

  void pull_back(Matrix in_columns, Complex value, Team& team) override {
    GroupGradient gradient(*matrices, line.in_matrices);
    for (; !record.empty(); record.pop_back()) {
      team.poll();
      in_columns = pull_back_step(record.back(), in_columns, value, gradient);
    }
    gradient.store(live);
    matrices->group.store(in_columns, line.in_columns);
    matrices->group.store(value, line.values);
  }

 private:
  const HalfLine& line;
  const Radau& radau;
  std::optional<GroupMatrices> matrices;
  std::optional<GroupMatrices> nominal;
  Complex growth = {};
  Mask live = {};               // the lanes that have not failed
  double tolerance = 0;         // of each step in the present pass
  Real largest_repulsion = {};  // that any stretch of its steps adds up to
  std::vector<Step> record;     // its steps, if a gradient is wanted

  Scale scale_on(int piece) {
    nominal->sample(piece);
    return Scale(nominal->at());
  }

  Frames one_pass(const Matrix& columns, Team& team) {
    Frames frames{columns};
    record.clear();
    largest_repulsion = Real{};
    Real running_repulsion = {};
    double proposal = INFINITE;
    int attempts = 0;
    for (int piece = 0; piece < line.pieces; piece++) {
      const double length = line.lengths[piece];
      if (!(length > 0)) continue;
      const Scale scale = scale_on(piece);
      for (double start = 0; start < 1 && any(live);) {
        team.poll();
        const double remaining = std::ceil((1 - start) / std::min(proposal / length, line.longest) - 1e-9);
        const double fraction = (1 - start) / std::max(remaining, 1.0);
        Step step{piece, start, fraction, fraction * length};
        const Outcome outcome = attempt(step, scale, frames.columns);
        if (fraction < SMALLEST_STEP) live &= outcome.error <= 1;
        if (++attempts > MAX_ATTEMPTS) live = Mask{};
        const double error = largest_live(outcome.error);
        proposal = step.length * next_factor(error, outcome.iterations);
        if (error > 1) continue;
        frames.columns = step.solutions(STAGES - 1);
        frames.log_volume += outcome.log_growth + logarithm(determinant(step.coordinates));
        frames.rounding += outcome.rounding;
        running_repulsion = larger(running_repulsion + outcome.repulsion, Real{});
        largest_repulsion = larger(largest_repulsion, running_repulsion);
        start = remaining > 1 ? start + fraction : 1;
        if (line.matrices.order > LARGEST_KEPT_ORDER) step.A = {};
        if (line.in_columns) record.push_back(std::move(step));
      }
    }
    frames.log_volume = select(live, frames.log_volume, all_lanes(Scalar(NOT_A_NUMBER, NOT_A_NUMBER)));
    return frames;
  }

  double largest_live(Real values) const {
    double largest = 0;
    for (int lane = 0; lane < LANES; lane++)
      if (live[lane]) largest = std::isnan(values[lane]) ? INFINITE : std::max(largest, values[lane]);
    return largest;
  }

  static double next_factor(double error, int iterations) {
    if (std::isinf(error)) return 0.5;
    const double factor = 0.85 * std::pow(error + TINY, -1.0 / (STAGES + 1));
    return std::clamp(factor, 0.2, iterations > SLOW_NEWTON_STEPS ? 1.1 : 4.0);
  }

  // Sample the matrices for a step, by barycentric interpolation.
  StepPositions sample(const Step& step) {
    StepPositions positions;
    positions.first = step.piece * line.node_count;
    positions.nodes = line.node_count;
    double places[STAGES + 1];
    double totals[STAGES + 1] = {};
    for (int i = 0; i <= STAGES; i++) places[i] = step.start + (i == START ? 0 : radau.nodes[i]) * step.fraction;
    for (int j = 0; j < line.node_count; j++) {
      const double weight = (j % 2 ? -1 : 1) * (j == 0 || j == line.node_count - 1 ? 0.5 : 1);
      for (int i = 0; i <= STAGES; i++) {
        positions.shares[j][i] = weight / (places[i] == line.nodes[j] ? 1e-200 : places[i] - line.nodes[j]);
        totals[i] += positions.shares[j][i];
      }
    }
    for (int j = 0; j < line.node_count; j++)
      for (int i = 0; i <= STAGES; i++) {
        const double share = positions.shares[j][i] / totals[i];
        positions.shares[j][i] = std::abs(share) < 1e-100 ? 0 : share;
      }
    matrices->sample(positions);
    return positions;
  }

  void form_stages(Step& step) const {
    const Matrix stretched = scaled(step.length, step.frame);
    Matrix moved(stretched.rows, stretched.rows);
    step.A = Stages(stretched.rows, stretched.rows);
    for (int i = 0; i < STAGES; i++) {
      multiply_sparse(moved, matrices->at(i), stretched);
      multiply(step.A[i], step.inverse_frame, moved);
    }
  }

  // Give the step a frame in which the diagonal blocks at its start are triangular. Returns the block A21 there.
  Matrix choose_frame(Step& step, const Scale& scale, const Matrix& columns) const {
    const int N = columns.rows;
    const int rank = columns.columns;
    const Matrix first = completed_frame(scale.divide(columns));
    Matrix A(N, N);
    multiply_sparse(A, scaled(step.length, scale.apply(matrices->at(START))), first);
    A = conjugate_transposed(first) * A;
    const Blocks blocks(A, rank);
    Schur inside(blocks.A11, SCHUR_TOLERANCE);
    Schur outside(blocks.A22, SCHUR_TOLERANCE);
    Matrix unitary(N, N);
    multiply(unitary.view(0, 0, N, rank), first.view(0, 0, N, rank), inside.unitary);
    multiply(unitary.view(0, rank, N, N - rank), first.view(0, rank, N, N - rank), outside.unitary);
    step.frame = scale.times(unitary);
    step.inverse_frame = conjugate_transposed(scale.divide(std::move(unitary)));
    step.coordinates = step.inverse_frame.view(0, 0, rank, N) * columns;
    step.A11 = std::move(inside.triangle);
    step.A22 = std::move(outside.triangle);
    return conjugate_transposed(outside.unitary) * blocks.A21 * inside.unitary;
  }

  // The e-foldings by which a tilt of the subspace can grow during the step. It is negative where all tilts decay.
  static Real repulsion(const Step& step) {
    Real weakest_inside = all_lanes(INFINITE);
    Real strongest_outside = all_lanes(-INFINITE);
    for (int i = 0; i < step.A11.rows; i++) weakest_inside = smaller(weakest_inside, step.A11(i, i).re);
    for (int i = 0; i < step.A22.rows; i++) strongest_outside = larger(strongest_outside, step.A22(i, i).re);
    return strongest_outside - weakest_inside;
  }

  static Real rounding_error(const Step& step) {
    const Blocks middle = step.blocks(STAGES / 2);
    return ROUNDING * (4 + norm(middle.A11) + norm(middle.A12) + norm(middle.A22));
  }

  Outcome attempt(Step& step, const Scale& scale, const Matrix& columns) {
    sample(step);
    Matrix slope_defect = choose_frame(step, scale, columns);
    form_stages(step);
    const FrozenJacobian jacobian(radau, step.A11, step.A22, false);
    Outcome outcome{{}, 0, {}, rounding_error(step), repulsion(step)};
    const Mask converged = solve_stages(step, jacobian, outcome);

    Complex rates[STAGES];
    Complex rate_defect = trace(step.A11) - step.length * growth;
    Stages slopes(step.A22.rows, step.rank());
    radau.derivative.matrix.apply(step.X, slopes);
    for (int i = 0; i < STAGES; i++) {
      const Blocks A = step.blocks(i);
      rates[i] = trace(A.A11) + trace_of_product(A.A12, step.X[i]) - step.length * growth;
      outcome.log_growth += radau.weights[i] * rates[i];
      rate_defect -= radau.extrapolation[i] * rates[i];
      const Complex* slope = slopes[i].entries;
      for (int index = 0; index < slopes.size(); index++) slope_defect[index] -= radau.extrapolation[i] * slope[index];
    }
    Real variation = all_lanes(TINY);
    for (const Complex& rate : rates) variation = larger(variation, modulus(rate - outcome.log_growth));
    const Real subspace_error = 0.1 * norm(jacobian.damped(std::move(slope_defect)));
    const Real volume_error = 0.01 * variation * power(smaller(modulus(rate_defect) / variation, all_lanes(1.0)), 1.6);
    const Real error = (subspace_error + volume_error) / (tolerance + outcome.rounding);
    const Real haste = power(larger(outcome.repulsion, Real{}) / LARGEST_STEP_REPULSION, STAGES + 1);
    outcome.error = select(converged, larger(haste, error), all_lanes(INFINITE));
    return outcome;
  }

  // Newton's method with a frozen Jacobian. Returns where it converged.
  Mask solve_stages(Step& step, const FrozenJacobian& jacobian, Outcome& outcome) const {
    const int rank = step.rank();
    const int others = step.A22.rows;
    const Real allowed = NEWTON_SHARE * tolerance + outcome.rounding;
    step.X = Stages(others, rank);
    std::fill_n(&step.X.all[0], step.X.all.size(), as_complex(smaller(100 * allowed, all_lanes(1e-3))));
    Stages changes(others, rank);
    Matrix moved(rank + others, rank);
    Mask converged = {};
    Real previous = all_lanes(INFINITE);
    while (outcome.iterations++ < NEWTON_STEPS) {
      // The residual is derivative X + X (A11 + A12 X) - (A21 + A22 X). Both brackets are rows of `moved`.
      radau.derivative.matrix.apply(step.X, changes);
      for (int i = 0; i < STAGES; i++) {
        const View A = step.A[i];
        const View residual = changes[i];
        copy(A.view(0, 0, A.rows, rank), moved);
        multiply<Product::add>(moved, A.view(0, rank, A.rows, others), step.X[i]);
        for (int index = 0; index < others * rank; index++) residual.entries[index] -= moved[rank * rank + index];
        multiply<Product::add>(residual, step.X[i], moved.view(0, 0, rank, rank));
      }
      jacobian.solve(changes);
      step.X.all += changes.all;
      Complex volume_change = {};
      for (int i = 0; i < STAGES; i++)
        volume_change += radau.weights[i] * trace_of_product(step.blocks(i).A12, changes[i]);
      const Real size = mean_norm(changes);
      converged = size + modulus(volume_change) <= allowed;
      const Mask hopeful = (size < 3) & (outcome.iterations > 4 ? size < previous : size == size);
      if (!any(live & ~converged & hopeful)) break;
      previous = size;
    }
    return converged;
  }

  // The discrete adjoint of one step. The multipliers K of the stage equations have the shape of X^T.
  Matrix pull_back_step(Step& step, const Matrix& in_columns, Complex value, GroupGradient& gradient) {
    const int N = step.frame.rows;
    const int rank = step.rank();
    const StepPositions positions = sample(step);
    if (!step.A.all.size()) form_stages(step);
    Stages sources(rank, N - rank);
    for (int i = 0; i < STAGES; i++) copy(scaled(radau.weights[i] * value, Matrix(step.blocks(i).A12)), sources[i]);
    multiply<Product::add>(sources[STAGES - 1], transposed(in_columns), step.frame.view(0, rank, N, N - rank));
    Stages K = multipliers(step, sources);

    const Matrix identity = Matrix::identity(rank);
    for (int i = 0; i < STAGES; i++) {
      Matrix inside = scaled(radau.weights[i] * value, identity);
      multiply<Product::subtract>(inside, K[i], step.X[i]);
      const Matrix adjoint_solutions = scaled(step.length, side_by_side(inside, Matrix(K[i]))) * step.inverse_frame;
      gradient.add(positions, i, transposed(step.solutions(i) * adjoint_solutions));
    }
    radau.transposed.matrix.apply(K, K);
    Matrix in_start = Matrix::zero(rank, N - rank);
    for (int i = 0; i < STAGES; i++) in_start += Matrix(K[i]);
    return transposed(inverse(step.coordinates) * side_by_side(scaled(value, identity), in_start) * step.inverse_frame);
  }

  // It overwrites the diagonal blocks of the step's stages.
  Stages multipliers(Step& step, const Stages& sources) {
    const FrozenJacobian jacobian(radau, step.A11, step.A22, true);
    const Real allowed = NEWTON_SHARE * tolerance + 16 * rounding_error(step);
    for (int i = 0; i < STAGES; i++) {
      const Blocks A = step.blocks(i);
      multiply<Product::add>(A.A11, A.A12, step.X[i]);
      multiply<Product::subtract>(A.A22, step.X[i], A.A12);
    }
    Stages K = sources;
    jacobian.solve(K);
    Stages changes = sources;
    Mask converged = {};
    for (int count = 0; count < LINEAR_STEPS && any(live & ~converged); count++) {
      radau.transposed.matrix.apply(K, changes);
      for (int index = 0; index < changes.all.size(); index++)
        changes.all[index] = sources.all[index] - changes.all[index];
      for (int i = 0; i < STAGES; i++) {
        const Blocks A = step.blocks(i);
        multiply<Product::add>(changes[i], K[i], A.A22);
        multiply<Product::subtract>(changes[i], A.A11, K[i]);
      }
      jacobian.solve(changes);
      K.all += changes.all;
      converged |= mean_norm(changes) <= allowed * mean_norm(K);
    }
    live &= converged;
    return K;
  }
};

}  // namespace riccati
