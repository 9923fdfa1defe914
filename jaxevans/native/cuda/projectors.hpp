// The projector onto the growing modes at one end of the line, its continuation across the imaginary axis, and its
// derivative. subspaces/bases.py gives the method, and subspaces/xla/bases.py is the twin of this file.
#pragma once

#include "limits.hpp"
#include "sylvester.hpp"

constexpr int MAX_SIGN_STEPS = 48;
constexpr int SCALED_STEPS = 3;
constexpr double SIGN_TOLERANCE = 1e-8;
constexpr double COMMUTATOR_TOLERANCE = 1e-11;
constexpr int NEWTON_STEPS = 6;
constexpr double LARGEST_TURN = 0.25;
constexpr double LARGEST_GAP_CHANGE = 1.2;
constexpr int PATH_NODES = 12;

// Whether the backward error of a spectral projector is small. It overwrites `work`.
DEVICE bool commutes(const Square& A, const Square& projector, Square& work) {
  // A product leaves its second factor in the scratch, which is quicker to read.
  multiply<N>(work, A, projector);
  const double size_of_projector = norm<N, N>(scratch<N, N>());
  double squares = 0;
  use_product<N, N, N>(projector, A,
                       [&](int i, int j, Complex entry) { squares += squared_modulus(entry - work(i, j)); });
  const double size_of_A = norm<N, N>(scratch<N, N>());
  return sqrt(squares) <= COMMUTATOR_TOLERANCE * (size_of_A * size_of_projector + TINY);
}

// Newton's iteration S <- (S + S^-1) / 2 for the matrix sign function of A, which is left in the scratch too.
// Returns its last relative change.
DEVICE double iterate_to_sign(Square& sign, const Square& A) {
  const View<N, N> inverted = scratch<N, N>();
  use_entries<N, N>(A, [&](int i, int j, Complex entry) { sign(i, j) = inverted(i, j) = entry; });
  double size = norm<N, N>(inverted);
  double change = 1;
  ROLLED_FOR (int count = 0; count < MAX_SIGN_STEPS && change > SIGN_TOLERANCE; count++) {
    invert_scratch<N>();
    const double factor = count < SCALED_STEPS ? 1.07 * sqrt(norm<N, N>(inverted) / size) : 1;
    const double share_of_sign = factor / 2;
    const double share_of_inverse = 0.5 / factor;
    double squares = 0;
    double squares_of_change = 0;
    each_entry<N, N>([&](int i, int j) {
      const Complex entry = share_of_sign * sign(i, j) + share_of_inverse * inverted(i, j);
      squares += squared_modulus(entry);
      squares_of_change += squared_modulus(entry - sign(i, j));
      sign(i, j) = inverted(i, j) = entry;
    });
    if (count >= SCALED_STEPS) change = sqrt(squares_of_change) / size;
    size = sqrt(squares);
  }
  return change;
}

struct Splitting {
  bool has_rank;
  bool is_accurate;
};

// The spectral projector for Re mu > 0. It overwrites A and `work`.
DEVICE Splitting set_growing_projector(Square& projector, Square& A, Square& work) {
  const Scale scale(A, true);
  scale.apply(A);
  const double change = iterate_to_sign(projector, A);
  const View<N, N> sign = scratch<N, N>();
  projector.fill([&](int i, int j) { return 0.5 * (sign(i, j) + identity(i, j)); });
  Complex trace = {};
  UNROLLED_FOR (int i = 0; i < N; i++) trace += 0.5 * (sign(i, i) + one());
  const bool has_rank = change < 1e-3 && modulus(trace - Complex{K, 0}) < 0.1;
  const bool is_accurate = has_rank && change <= SIGN_TOLERANCE && commutes(A, projector, work);
  scale.undo(projector);
  return {has_rank, is_accurate};
}

// An *adapted basis* has K columns that span the range of a projector, and then N - K that span its kernel.
// Each part is orthonormal here, by Gram-Schmidt with pivoting.
DEVICE void set_adapted_basis(Square& basis, const Square& projector) {
  const View<N, N> rest = scratch<N, N>();
  store(rest, projector);
  ROLLED_FOR (int c = 0; c < N; c++) {
    if (c == K) store(rest, [&](int i, int j) { return identity(i, j) - projector(i, j); });
    int longest = 0;
    double length = 0;
    ROLLED_FOR (int j = 0; j < N; j++) {
      const double candidate = norm<1, N>([&](int, int i) { return rest(i, j); });
      if (candidate > length) longest = j;
      if (candidate > length) length = candidate;
    }
    Complex column[N];
    UNROLLED_FOR (int i = 0; i < N; i++) basis(i, c) = column[i] = (1 / length) * rest(i, longest);
    ROLLED_FOR (int j = 0; j < N; j++) {
      Complex overlap = {};
      UNROLLED_FOR (int i = 0; i < N; i++) add_product(overlap, conjugate(column[i]), rest(i, j));
      UNROLLED_FOR (int i = 0; i < N; i++) subtract_product(rest(i, j), overlap, column[i]);
    }
  }
}

// A <- dual A basis
DEVICE void express_in_basis(Square& A, const Square& basis, const Square& dual) {
  multiply<N>(A, A, basis);
  multiply<N>(A, dual, A);
}

// How the range and the kernel tilt, to first order, when `coupling` joins the diagonal blocks of a matrix.
// Both matrices are expressed in an adapted basis.
struct Tilts {
  Matrix<N - K, K> of_range;
  Matrix<K, N - K> of_kernel;
  Complex gaps;  // the product of all differences between the two groups of eigenvalues, each in the given unit

  DEVICE Tilts(const Square& matrix, const Square& coupling, double unit) {
    const Schur<K> first(matrix);
    const Schur<N - K> second(block_from(matrix, K, K));
    solve_sylvester(of_range, second, first, [&](int i, int j) { return -coupling(K + i, j); });
    solve_sylvester(of_kernel, first, second, block_from(coupling, 0, K));
    gaps = one();
    each_entry<N - K, K>(
        [&](int i, int j) { gaps = gaps * ((1 / unit) * (second.triangle(i, i) - first.triangle(j, j))); });
  }
};

// Turn a change of A into that of its spectral projector. The map is symmetric under the pairing tr(X Y), so it also
// turns a gradient in the projector into that in A. It overwrites A, the projector and `work`.
DEVICE void follow_change(Square& change, Square& A, Square& projector, Square& work) {
  const Scale scale(A, true);
  scale.apply(A);
  scale.apply(projector);
  scale.apply(change);
  Square& basis = work;
  set_adapted_basis(basis, projector);
  Square& dual = projector;
  set_to_inverse(dual, basis);
  express_in_basis(A, basis, dual);
  express_in_basis(change, basis, dual);
  const Tilts tilts(A, change, 1);
  change.fill([&](int i, int j) {
    if (i >= K && j < K) return tilts.of_range(i - K, j);
    if (i < K && j >= K) return tilts.of_kernel(i, j - K);
    return Complex{};
  });
  express_in_basis(change, dual, basis);
  scale.undo(change);
}

struct Settling {
  bool is_safe;
  Complex gaps;  // see `Tilts`
};

// Newton's method moves an adapted basis to the invariant subspaces of A. It overwrites both matrices for `work`.
DEVICE Settling settle(Square& basis, const Square& A, double unit, Square& work, Square& more_work) {
  double change = 1;
  double turn = 0;
  Complex gaps = {};
  // The last step moves the basis too little to matter, so its gaps are the final ones.
  ROLLED_FOR (int count = 0; count < NEWTON_STEPS && change > SIGN_TOLERANCE; count++) {
    Square& dual = work;
    Square& blocks = more_work;
    set_to_inverse(dual, basis);
    blocks.fill(A);
    express_in_basis(blocks, basis, dual);
    const Tilts tilts(blocks, blocks, unit);
    multiply<N>(basis, basis, [&](int i, int j) {
      if (i >= K && j < K) return tilts.of_range(i - K, j);
      if (i < K && j >= K) return -tilts.of_kernel(i, j - K);
      return identity(i, j);
    });
    change = norm<N - K, K>(tilts.of_range) + norm<K, N - K>(tilts.of_kernel);
    Complex trace = {};  // it is the same in every basis
    each_entry<N - K, K>([&](int i, int j) { add_product(trace, tilts.of_range(i, j), tilts.of_kernel(j, i)); });
    turn = fmax(turn, sqrt(modulus(trace)));
    gaps = tilts.gaps;
  }
  return {change < 1e-6 && turn < LARGEST_TURN, gaps};
}

struct Continuation {
  Status status;
  Complex log_gaps;
};

// Split the modes at the right end of the thread's path, and continue their projector analytically to its frequency.
DEVICE Continuation set_continued_projector(Square& projector, const Thread& at) {
  Square A, basis, work;
  const auto go_to = [&](int node) {
    const double offset = at.call.path_length[at.index] * (1 - node / (PATH_NODES - 1.0));
    Limit(at, offset, at.call.path_phase[at.index]).set_conditioned(A, work);
  };
  go_to(PATH_NODES - 1);
  const Scale scale(A, true);
  go_to(0);
  if (!set_growing_projector(projector, A, work).has_rank) return {NO_SPLITTING, {}};
  scale.apply(projector);
  set_adapted_basis(basis, projector);

  bool is_safe = true;
  double unit = 0;
  Complex gaps = {};
  Complex log_gaps = {};
  ROLLED_FOR (int node = 0; node < PATH_NODES; node++) {
    go_to(node);
    scale.apply(A);
    if (node == 0) unit = norm<N, N>(A);
    const Settling settled = settle(basis, A, unit, work, projector);
    if (node > 0) {
      const double per_size = 1 / (fabs(gaps.re) + fabs(gaps.im));  // or squares could underflow
      const Complex step = logarithm((per_size * settled.gaps) * reciprocal(per_size * gaps));
      is_safe &= settled.is_safe && modulus(step) < LARGEST_GAP_CHANGE;
      log_gaps += step;
    }
    gaps = settled.gaps;
  }
  set_to_inverse(work, basis);
  multiply<K>(projector, basis, work);
  is_safe &= commutes(A, projector, work);
  scale.undo(projector);
  return {is_safe ? OK : BRANCH_POINT, log_gaps};
}
