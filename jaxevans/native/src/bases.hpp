// Projectors onto the growing modes at one end of the line, and analytic bases of those modes.
// subspaces/bases.py gives the method, and subspaces/xla/bases.py is the twin of this file.
#pragma once

#include "balancing.hpp"
#include "factorisations.hpp"
#include "matrices.hpp"
#include "sylvester.hpp"

namespace bases {

constexpr int MAX_SIGN_STEPS = 48;
constexpr int SCALED_STEPS = 3;
constexpr double SIGN_TOLERANCE = 1e-8;
constexpr double COMMUTATOR_TOLERANCE = 1e-11;
constexpr int NEWTON_STEPS = 6;
constexpr double LARGEST_TURN = 0.25;
constexpr double LARGEST_GAP_CHANGE = 1.2;
// A path that only steps off the imaginary axis needs none of its inner nodes, unless a branch point is near.
constexpr double SHORT_PATH = 1e-6;
constexpr double SHORT_JUMP = 1e-3;

// A matrix C with the invariant subspaces of the limit matrix M, which is easier to split.
// Without a split, C = M / shift. With one, M = F diag(rho, 1) and C = F (shift diag(1, rho) + M F)^-1.
class Conditioned {
 public:
  Matrix matrix;

  Conditioned(const GroupMatrices& limit, Complex shift) : limit(limit), shift(shift), F(limit.weighted_sum()) {
    if (!limit.all.split) {
      matrix = limit.oriented(scaled(reciprocal(shift), F));
      return;
    }
    Matrix divisor = limit.with_columns_scaled(F) * F;
    for (int i = 0; i < F.rows; i++) divisor(i, i) += i < limit.all.split ? shift : shift * limit.rho;
    inverted = inverse(std::move(divisor));
    matrix = limit.oriented(F * inverted);
  }

  // Turn a gradient in C into one in the limit matrix's fields.
  void pull_back(const Matrix& in_matrix, GroupGradient& gradient) const {
    const Matrix in_C = limit.oriented(in_matrix);
    if (!limit.all.split) {
      gradient.add_in_weighted_sum(scaled(reciprocal(shift), in_C));
      return;
    }
    const Matrix in_numerator = in_C * transposed(inverted);
    const Matrix in_divisor = scaled(-1.0, transposed(F * inverted) * in_numerator);
    gradient.add_in_weighted_sum(in_numerator + transposed(limit.with_columns_scaled(F)) * in_divisor);
    gradient.add(limit.oriented(in_divisor * transposed(F)));
    for (int i = limit.all.split; i < F.rows; i++) gradient.add_in_rho(shift * in_divisor(i, i));
  }

 private:
  const GroupMatrices& limit;
  const Complex shift;
  const Matrix F;
  Matrix inverted;
};

inline Mask commutes(const Matrix& A, const Matrix& projector) {
  return norm(A * projector - projector * A) <= COMMUTATOR_TOLERANCE * (norm(A) * norm(projector) + TINY);
}

struct Splitting {
  Matrix projector;
  Mask has_rank;
  Mask is_accurate;
};

// The spectral projector for Re mu > 0, from Newton's iteration for the matrix sign function.
inline Splitting growing_projector(const Matrix& unbalanced, int rank) {
  const Scale scale(unbalanced);
  const Matrix A = scale.apply(unbalanced);
  Matrix sign = A;
  Real change = all_lanes(1.0);
  for (int count = 0; count < MAX_SIGN_STEPS && any(change > SIGN_TOLERANCE); count++) {
    const Matrix inverted = inverse(sign);
    const Real size = norm(sign);
    const Real factor = count < SCALED_STEPS ? 1.07 * square_root(norm(inverted) / size) : all_lanes(1.0);
    const Real own_share = factor / 2;
    const Real other_share = 0.5 / factor;
    Real squares = {};
    for (int index = 0; index < sign.size(); index++) {
      const Complex entry = own_share * sign[index] + other_share * inverted[index];
      squares += squared_modulus(entry - sign[index]);
      sign[index] = entry;
    }
    if (count >= SCALED_STEPS) change = square_root(squares) / size;
  }
  Matrix projector = scaled(0.5, std::move(sign) + Matrix::identity(A.rows));
  const Mask has_rank = (change < 1e-3) & (modulus(trace(projector) - all_lanes(Scalar(rank))) < 0.1);
  const Mask is_accurate = has_rank & (change <= SIGN_TOLERANCE) & commutes(A, projector);
  return {scale.undo(std::move(projector)), has_rank, is_accurate};
}

inline Splitting split(const GroupMatrices& limit, Complex shift, int rank) {
  const int N = limit.all.order;
  if (0 < rank && rank < N) return growing_projector(Conditioned(limit, shift).matrix, rank);
  return {rank ? Matrix::identity(N) : Matrix::zero(N, N), ~Mask{}, ~Mask{}};
}

// Bases of the range and of the kernel of a projector, side by side.
inline Matrix adapted_basis(const Matrix& projector, int rank) {
  const int N = projector.rows;
  return side_by_side(range_of(projector, rank), range_of(Matrix::identity(N) - projector, N - rank));
}

// How the range and the kernel tilt, to first order, when `coupling` joins the diagonal blocks of a matrix.
struct Tilts {
  Matrix of_range;
  Matrix of_kernel;

  Tilts(const Blocks& matrix, const Blocks& coupling) {
    const Schur first(matrix.A11);
    const Schur second(matrix.A22);
    of_range = scaled(-1.0, solve_sylvester(second, first, coupling.A21));
    of_kernel = solve_sylvester(first, second, coupling.A12);
  }
};

// How a spectral projector of A follows a change of A. The map is symmetric under the pairing tr(X Y).
inline Matrix projector_change(const Matrix& A, const Matrix& projector, const Matrix& change, int rank) {
  const Scale scale(A);
  const Matrix basis = adapted_basis(scale.apply(projector), rank);
  const Matrix dual = inverse(basis);
  const Matrix adapted = dual * scale.apply(A) * basis;
  const Matrix adapted_change = dual * scale.apply(change) * basis;
  const Tilts tilts(Blocks(adapted, rank), Blocks(adapted_change, rank));
  return scale.undo(basis.columns_from(rank) * tilts.of_range * dual.first_rows(rank) +
                    basis.first_columns(rank) * tilts.of_kernel * dual.rows_from(rank));
}

// The product of all gaps between the two groups of eigenvalues, each in this unit.
inline Complex gap_product(const Matrix& A, const Matrix& basis, int rank, Real unit) {
  const Matrix adapted = inverse(basis) * A * basis;
  const Blocks blocks(adapted, rank);
  const Schur first(blocks.A11);
  const Schur second(blocks.A22);
  Complex product = one();
  for (int i = 0; i < A.rows - rank; i++)
    for (int j = 0; j < rank; j++) product = product * ((1 / unit) * (second.triangle(i, i) - first.triangle(j, j)));
  return product;
}

// Newton's method moves the adapted basis to the invariant subspaces of A. Returns where that was safe.
inline Mask settle(const Matrix& A, Matrix& basis, int rank) {
  Real change = all_lanes(1.0);
  Real turn = {};
  for (int count = 0; count < NEWTON_STEPS && any(change > SIGN_TOLERANCE); count++) {
    const Matrix adapted = inverse(basis) * A * basis;
    const Blocks blocks(adapted, rank);
    const Tilts tilts(blocks, blocks);
    const Matrix range = basis.first_columns(rank);
    const Matrix kernel = basis.columns_from(rank);
    basis = side_by_side(range + kernel * tilts.of_range, kernel - range * tilts.of_kernel);
    change = norm(tilts.of_range) + norm(tilts.of_kernel);
    turn = larger(turn, square_root(modulus(trace_of_product(tilts.of_range, tilts.of_kernel))));
  }
  return (change < 1e-6) & (turn < LARGEST_TURN);
}

// Whether Newton's method takes the basis to the invariant subspaces of A at once, and hardly moves it. If so it does.
inline bool jumps_to(const Matrix& A, Matrix& basis, int rank) {
  Matrix moved = basis;
  if (any(~settle(A, moved, rank) | (norm(moved - basis) > SHORT_JUMP))) return false;
  basis = std::move(moved);
  return true;
}

struct Continuation {
  Splitting splitting;  // accurate where every step was safe
  Complex log_gaps;
};

// Split the first matrix of a path, and continue its projector analytically to the last.
inline Continuation continued_projector(const std::vector<Matrix>& path, int rank) {
  const Splitting start = growing_projector(path.front(), rank);
  const Scale scale(path.back());
  Matrix A = scale.apply(path.front());
  Matrix basis = adapted_basis(scale.apply(start.projector), rank);
  const Real unit = norm(A);
  Complex gaps = gap_product(A, basis, rank, unit);
  Complex log_gaps = {};
  Mask safe = start.has_rank;
  const bool is_short = !any(norm(scale.apply(path.back()) - A) > SHORT_PATH * unit);
  for (size_t node = 1; node < path.size(); node++) {
    if (node == 1 && is_short && jumps_to(scale.apply(path.back()), basis, rank)) node = path.size() - 1;
    A = scale.apply(path[node]);
    safe &= settle(A, basis, rank);
    const Complex new_gaps = gap_product(A, basis, rank, unit);
    const Real per_size = 1 / (larger(gaps.re, -gaps.re) + larger(gaps.im, -gaps.im));  // or squares could underflow
    const Complex step = logarithm((per_size * new_gaps) * reciprocal(per_size * gaps));
    safe &= modulus(step) < LARGEST_GAP_CHANGE;
    log_gaps += step;
    gaps = new_gaps;
  }
  const Matrix projector = basis.first_columns(rank) * inverse(basis).first_rows(rank);
  return {{scale.undo(projector), start.has_rank, safe & commutes(A, projector)}, log_gaps};
}

// Carry a basis and its dual into the range of a projector, in place. Returns the logarithm of the overlap.
inline Complex project(const Matrix& projector, Matrix& columns, Matrix& dual) {
  dual = dual * projector;
  const Matrix overlap = dual * columns;
  columns = projector * (columns * inverse(overlap));
  return logarithm(determinant(overlap));
}

}  // namespace bases
