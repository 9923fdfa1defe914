// Carry a subspace across a half line by implicit steps of its Riccati equation, and the gradient back again.
// ../../radau.py gives the method and the reasons for the constants, and ../../xla/riccati.py is the twin of this file.
#pragma once

#include <array>

#include "balancing.hpp"
#include "factorisations.hpp"
#include "matrices.hpp"
#include "sylvester.hpp"

namespace riccati {

constexpr int STAGES = 7;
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

// One matrix for each stage of a step.
using Stages = std::array<Matrix, STAGES>;

// The fields of `Radau` in ../../radau.py.
struct Radau {
  const double* nodes;
  const double* weights;
  const double* derivative;
  const double* extrapolation;
  const Scalar* eigenvalues;
  const Scalar* vectors;
  const Scalar* inverse_vectors;
};

struct HalfLine {
  const double* lengths;  // of the pieces, from the far end to x = 0
  int pieces;
  const double* nodes;  // of each piece: Chebyshev points of [0, 1] that include both ends
  int node_count;
  double rtol;
  double longest;    // step, as a fraction of a piece
  double roughness;  // the relative error of A between the nodes

  // Barycentric interpolation, at a fraction of a piece.
  Position position(int piece, double fraction) const {
    Position result{piece * node_count, std::vector<double>(node_count)};
    double total = 0;
    for (int j = 0; j < node_count; j++) {
      const double weight = (j % 2 ? -1 : 1) * (j == 0 || j == node_count - 1 ? 0.5 : 1);
      result.shares[j] = weight / (fraction == nodes[j] ? 1e-200 : fraction - nodes[j]);
      total += result.shares[j];
    }
    for (double& share : result.shares) share = std::abs(share) < 1e-100 * std::abs(total) ? 0 : share / total;
    return result;
  }
};

inline void add_multiple(Complex& sum, double factor, Complex value) { sum += factor * value; }
inline void add_multiple(Complex& sum, Scalar factor, Complex value) { add_product(sum, all_lanes(factor), value); }

// The stages mixed by a STAGES by STAGES matrix, or by its transpose.
template <typename Number>
inline Stages mixed(const Number* matrix, const Stages& stages, bool transpose) {
  const int row_stride = transpose ? 1 : STAGES;
  const int column_stride = transpose ? STAGES : 1;
  Stages result;
  for (Matrix& stage : result) stage = Matrix(stages[0].rows, stages[0].columns);
  for (int entry = 0; entry < stages[0].size(); entry++) {
    Complex sums[STAGES] = {};
    for (int j = 0; j < STAGES; j++) {
      const Complex value = stages[j][entry];
      for (int i = 0; i < STAGES; i++) add_multiple(sums[i], matrix[i * row_stride + j * column_stride], value);
    }
    for (int i = 0; i < STAGES; i++) result[i][entry] = sums[i];
  }
  return result;
}

inline Real norm(const Stages& stages) {
  Real total = {};
  for (const Matrix& stage : stages) total += ::norm(stage) / STAGES;
  return total;
}

// The linearised stage equations, with the blocks frozen at the start of the step. They split into one Sylvester
// equation for each eigenvalue of Radau's derivative matrix. The adjoint equations act on transposed unknowns.
class FrozenJacobian {
 public:
  FrozenJacobian(const Radau& radau, const Matrix& A11, const Matrix& A22, bool adjoint)
      : radau(radau), adjoint(adjoint) {
    equations.reserve(STAGES);
    for (int i = 0; i < STAGES; i++) {
      const Scalar eigenvalue = radau.eigenvalues[i];
      equations.emplace_back(adjoint ? A11 : A22, adjoint ? A22 : A11, adjoint ? eigenvalue : -eigenvalue);
    }
  }

  // Solves (A22 X - X A11) - derivative X = right, or derivative^T K - (K A22 - A11 K) = right.
  Stages solve(const Stages& right) const {
    Stages modes = mixed(adjoint ? radau.vectors : radau.inverse_vectors, right, adjoint);
    for (int i = 0; i < STAGES; i++) modes[i] = equations[i].solve(std::move(modes[i]));
    return mixed(adjoint ? radau.inverse_vectors : radau.vectors, modes, adjoint);
  }

  // The equation of the real eigenvalue, which damps the stiff parts of an error estimate.
  Matrix damped(Matrix defect) const { return equations[0].solve(std::move(defect)); }

 private:
  const Radau& radau;
  const bool adjoint;
  std::vector<TriangularSylvester> equations;
};

// One step, with all that its gradient needs.
struct Step {
  int piece;
  double start;     // as a fraction of the piece
  double fraction;  // the step's length, likewise
  double length;
  Matrix frame;  // its first columns span the subspace at the start
  Matrix inverse_frame;
  Matrix coordinates;  // of the solutions in those columns
  Matrix A11, A22;     // triangular: the diagonal blocks of length A at the start, in the frame
  Stages X;
};

struct Outcome {
  Real error;  // relative to the tolerance; infinite where Newton's method failed
  int iterations;
  Complex log_growth;
  Real rounding;
  Real repulsion;
};

// The solutions at x = 0 are `columns` times a matrix whose determinant is exp(log_volume).
struct Frames {
  Matrix columns;
  Complex log_volume;
  Real rounding;
  Real repulsion;  // the largest that any stretch of the steps adds up to
  Real doubt;
};

// The relative difference between two results for the same solutions, in the subspace and in the volume. At most 1.
inline Real difference(const Frames& one, const Frames& other, const Scale& scale) {
  Matrix first = scale.divide(one.columns);
  Matrix second = scale.divide(other.columns);
  const Real log_lengths = logarithm(orthonormalise(second) / orthonormalise(first));
  const Matrix overlap = conjugate_transposed(first) * second;
  Complex log_ratio = logarithm(determinant(overlap)) + as_complex(log_lengths) + other.log_volume - one.log_volume;
  for (int lane = 0; lane < LANES; lane++) log_ratio.im[lane] = std::remainder(log_ratio.im[lane], 2 * M_PI);
  return smaller(::norm(second - first * overlap) + modulus(log_ratio), all_lanes(1.0));
}

// One group of lanes on one half line. All lanes take the same steps.
class Crossing {
 public:
  Crossing(const Radau& radau, const HalfLine& line, const GroupMatrices& matrices, const GroupMatrices& nominal)
      : radau(radau), line(line), matrices(matrices), nominal(nominal) {}

  // The volume is divided by exp(growth) for each unit of length. A lane that fails gets NaN.
  // The steps are kept in `record`, if there is one.
  Frames carry(const Matrix& columns, Complex growth, Team& team, std::vector<Step>* record) {
    live = is_finite(::norm(columns)) & is_finite(squared_modulus(growth));
    tolerance = line.rtol;
    Frames frames = one_pass(columns, growth, team, record);
    Real change = all_lanes(1.0);
    Real amplification = {};
    while (true) {
      const Mask is_amplified = frames.repulsion > HARMLESS_REPULSION + std::log(line.rtol / tolerance);
      const Mask is_doubtful = live & is_amplified & (change > 3 * (line.rtol + frames.rounding));
      if (!any(is_doubtful) || tolerance <= TIGHTEST) {
        frames.doubt = select(is_doubtful, change / 10, Real{}) + amplification * line.roughness;
        return frames;
      }
      const Real coarser = tolerance + frames.rounding;
      tolerance = std::max(tolerance / TIGHTENING, TIGHTEST);
      Frames finer = one_pass(columns, growth, team, record);
      change = difference(frames, finer, Scale(nominal.at(Position{line.pieces - 1})));
      amplification = larger(amplification, change / coarser);
      frames = std::move(finer);
    }
  }

  // A determinant that is linear in the solutions has this `value`, and the gradient `in_columns` at the end of the
  // steps. Adds its gradient in A to `gradient`, and returns that in the first columns. The unit is the final volume.
  Matrix pull_back(const std::vector<Step>& steps, Matrix in_columns, Complex value, GroupGradient& gradient,
                   Team& team) {
    for (auto step = steps.rbegin(); step != steps.rend(); ++step) {
      team.poll();
      in_columns = pull_back_step(*step, in_columns, value, gradient);
    }
    gradient.store(live);
    return in_columns;
  }

 private:
  const Radau& radau;
  const HalfLine& line;
  const GroupMatrices& matrices;
  const GroupMatrices& nominal;
  Mask live = {};        // the lanes that have not failed
  double tolerance = 0;  // of each step in the present pass

  Frames one_pass(const Matrix& columns, Complex growth, Team& team, std::vector<Step>* record) {
    Frames frames{columns, {}, {}, {}, {}};
    if (record) record->clear();
    Real running_repulsion = {};
    double proposal = INFINITE;
    int attempts = 0;
    for (int piece = 0; piece < line.pieces; piece++) {
      const double length = line.lengths[piece];
      if (!(length > 0)) continue;
      const Scale scale(nominal.at(Position{piece}));
      for (double start = 0; start < 1 && any(live);) {
        team.poll();
        const double remaining = std::ceil((1 - start) / std::min(proposal / length, line.longest) - 1e-9);
        const double fraction = (1 - start) / std::max(remaining, 1.0);
        Step step{piece, start, fraction, fraction * length, {}, {}, {}, {}, {}, {}};
        const Outcome outcome = attempt(step, scale, frames.columns, growth);
        if (fraction < SMALLEST_STEP) live &= outcome.error <= 1;
        if (++attempts > MAX_ATTEMPTS) live = Mask{};
        const double error = largest_live(outcome.error);
        proposal = step.length * next_factor(error, outcome.iterations);
        if (error > 1) continue;
        frames.columns = solutions(step, STAGES - 1);
        frames.log_volume += outcome.log_growth + logarithm(determinant(step.coordinates));
        frames.rounding += outcome.rounding;
        running_repulsion = larger(running_repulsion + outcome.repulsion, Real{});
        frames.repulsion = larger(frames.repulsion, running_repulsion);
        start = remaining > 1 ? start + fraction : 1;
        if (record) record->push_back(std::move(step));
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

  Position position(const Step& step, double node) const {
    return line.position(step.piece, step.start + node * step.fraction);
  }

  // The blocks of length A in the step's frame, at each stage.
  std::vector<Blocks> stage_blocks(const Step& step) const {
    const Matrix stretched = scaled(step.length, step.frame);
    std::vector<Blocks> blocks;
    blocks.reserve(STAGES);
    for (int i = 0; i < STAGES; i++)
      blocks.emplace_back(step.inverse_frame * (matrices.at(position(step, radau.nodes[i])) * stretched),
                          step.coordinates.rows);
    return blocks;
  }

  static Matrix solutions(const Step& step, int stage) {
    const int rank = step.coordinates.rows;
    return step.frame.first_columns(rank) + step.frame.columns_from(rank) * step.X[stage];
  }

  // Give the step a frame in which the diagonal blocks at its start are triangular. Returns the block A21 there.
  Matrix choose_frame(Step& step, const Scale& scale, const Matrix& columns) const {
    const int rank = columns.columns;
    const Matrix first = completed_frame(scale.divide(columns));
    const Matrix A = scaled(step.length, scale.apply(matrices.at(position(step, 0))));
    const Blocks blocks(conjugate_transposed(first) * A * first, rank);
    const Schur inside(blocks.A11, SCHUR_TOLERANCE);
    const Schur outside(blocks.A22, SCHUR_TOLERANCE);
    const Matrix unitary =
        side_by_side(first.first_columns(rank) * inside.unitary, first.columns_from(rank) * outside.unitary);
    step.frame = scale.times(unitary);
    step.inverse_frame = conjugate_transposed(scale.divide(unitary));
    step.coordinates = step.inverse_frame.first_rows(rank) * columns;
    step.A11 = inside.triangle;
    step.A22 = outside.triangle;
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

  static Real rounding_error(const std::vector<Blocks>& blocks) {
    const Blocks& middle = blocks[STAGES / 2];
    return ROUNDING * (4 + ::norm(middle.A11) + ::norm(middle.A12) + ::norm(middle.A22));
  }

  Outcome attempt(Step& step, const Scale& scale, const Matrix& columns, Complex growth) const {
    const Matrix first_slope = choose_frame(step, scale, columns);
    const std::vector<Blocks> blocks = stage_blocks(step);
    const FrozenJacobian jacobian(radau, step.A11, step.A22, false);
    Outcome outcome{{}, 0, {}, rounding_error(blocks), repulsion(step)};
    const Mask converged = solve_stages(step, blocks, jacobian, outcome);

    Complex rates[STAGES];
    Complex rate_defect = trace(step.A11) - step.length * growth;
    Matrix slope_defect = first_slope;
    const Stages slopes = mixed(radau.derivative, step.X, false);
    for (int i = 0; i < STAGES; i++) {
      rates[i] = trace(blocks[i].A11) + trace_of_product(blocks[i].A12, step.X[i]) - step.length * growth;
      outcome.log_growth += radau.weights[i] * rates[i];
      rate_defect -= radau.extrapolation[i] * rates[i];
      slope_defect += scaled(-radau.extrapolation[i], slopes[i]);
    }
    Real variation = all_lanes(TINY);
    for (const Complex& rate : rates) variation = larger(variation, modulus(rate - outcome.log_growth));
    const Real subspace_error = 0.1 * ::norm(jacobian.damped(std::move(slope_defect)));
    const Real volume_error = 0.01 * variation * power(smaller(modulus(rate_defect) / variation, all_lanes(1.0)), 1.6);
    const Real error = (subspace_error + volume_error) / (tolerance + outcome.rounding);
    const Real haste = power(larger(outcome.repulsion, Real{}) / LARGEST_STEP_REPULSION, STAGES + 1);
    outcome.error = select(converged, larger(haste, error), all_lanes(INFINITE));
    return outcome;
  }

  // Newton's method with a frozen Jacobian. Returns where it converged.
  Mask solve_stages(Step& step, const std::vector<Blocks>& blocks, const FrozenJacobian& jacobian,
                    Outcome& outcome) const {
    const Real allowed = NEWTON_SHARE * tolerance + outcome.rounding;
    Matrix seed(step.A22.rows, step.A11.rows);
    for (int index = 0; index < seed.size(); index++) seed[index] = as_complex(smaller(100 * allowed, Real{} + 1e-3));
    step.X.fill(seed);
    Mask converged = {};
    Real previous = all_lanes(INFINITE);
    while (outcome.iterations++ < NEWTON_STEPS) {
      Stages residuals = mixed(radau.derivative, step.X, false);
      for (int i = 0; i < STAGES; i++) {
        const Blocks& A = blocks[i];
        const Matrix& X = step.X[i];
        residuals[i] = std::move(residuals[i]) + X * (A.A12 * X + A.A11) - A.A22 * X - A.A21;
      }
      const Stages changes = jacobian.solve(residuals);
      Complex volume_change = {};
      for (int i = 0; i < STAGES; i++) {
        step.X[i] += changes[i];
        volume_change += radau.weights[i] * trace_of_product(blocks[i].A12, changes[i]);
      }
      const Real size = norm(changes);
      converged = size + modulus(volume_change) <= allowed;
      const Mask hopeful = (size < 3) & (outcome.iterations > 4 ? size < previous : size == size);
      if (!any(live & ~converged & hopeful)) break;
      previous = size;
    }
    return converged;
  }

  // The discrete adjoint of one step. The multipliers K of the stage equations have the shape of X^T.
  Matrix pull_back_step(const Step& step, const Matrix& in_columns, Complex value, GroupGradient& gradient) {
    const int rank = step.coordinates.rows;
    const std::vector<Blocks> blocks = stage_blocks(step);
    Stages sources;
    for (int i = 0; i < STAGES; i++) sources[i] = scaled(radau.weights[i] * value, blocks[i].A12);
    sources[STAGES - 1] += transposed(in_columns) * step.frame.columns_from(rank);
    const Stages K = multipliers(step, blocks, sources);

    const Matrix identity = Matrix::identity(rank);
    for (int i = 0; i < STAGES; i++) {
      const Matrix inside = scaled(radau.weights[i] * value, identity) - K[i] * step.X[i];
      const Matrix adjoint_solutions = scaled(step.length, side_by_side(inside, K[i])) * step.inverse_frame;
      gradient.add(position(step, radau.nodes[i]), transposed(solutions(step, i) * adjoint_solutions));
    }
    Matrix in_start = Matrix::zero(rank, step.A22.rows);
    for (const Matrix& part : mixed(radau.derivative, K, true)) in_start += part;
    return transposed(inverse(step.coordinates) * side_by_side(scaled(value, identity), in_start) * step.inverse_frame);
  }

  Stages multipliers(const Step& step, const std::vector<Blocks>& blocks, const Stages& sources) {
    const FrozenJacobian jacobian(radau, step.A11, step.A22, true);
    const Real allowed = NEWTON_SHARE * tolerance + 16 * rounding_error(blocks);
    Stages inside, outside;
    for (int i = 0; i < STAGES; i++) {
      inside[i] = blocks[i].A11 + blocks[i].A12 * step.X[i];
      outside[i] = blocks[i].A22 - step.X[i] * blocks[i].A12;
    }
    Stages K = jacobian.solve(sources);
    Mask converged = {};
    for (int count = 0; count < LINEAR_STEPS && any(live & ~converged); count++) {
      Stages residuals = mixed(radau.derivative, K, true);
      for (int i = 0; i < STAGES; i++) residuals[i] = K[i] * outside[i] + sources[i] - inside[i] * K[i] - residuals[i];
      const Stages changes = jacobian.solve(residuals);
      for (int i = 0; i < STAGES; i++) K[i] += changes[i];
      converged |= norm(changes) <= allowed * norm(K);
    }
    live &= converged;
    return K;
  }
};

}  // namespace riccati
