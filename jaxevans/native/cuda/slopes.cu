// The kernels that give the derivatives of D exp(-exponent) in lam and xi, by one sweep back along each half line.
// They follow those of values.cu, in this order. A name `in_X` is a gradient in X.
//
// The derivatives are taken at a fixed rho, and the one in rho is given apart, since rho is not analytic in xi.
// Their twin is JAX's own derivative of the twin of values.cu.
#include "projectors.hpp"
#include "tables.hpp"

// From the determinant to its gradient in the solutions of one half line at x = 0.
KERNEL(pair_back) {
  const Thread at{call};
  if (!at.has_work()) return;
  const View<N, K> own = at.stored<N, K>(call.frames);
  const View<N, K> other = at.stored<N, K>(call.frames, 1 - at.side);
  const double per_volume = exp(-call.pair_log_volume[at.index]);
  Matrix<K, K> products, in_products;
  multiply<N>(products, transposed(other), own);
  ROLLED_FOR (int entry = 0; entry < K * K; entry++)
    in_products(entry / K, entry % K) = per_volume * cofactor(products, entry / K, entry % K);
  // Large parts of the gradients cancel, so each half line has a value of its own that agrees with them to rounding.
  at.stored<1, 1>(call.values)(0, 0) = per_volume * determinant<K>(products);
  const View<N, K> in_frame = at.stored<N, K>(call.in_bases);
  use_product<N, K, K>(other, in_products, [&](int i, int j, Complex entry) { in_frame(i, j) = entry; });
}

// The gradient Z in the solutions Y, at one edge between segments. It lies in the scratch. Each step reads Y anew,
// since there are too few registers to keep it, and more scratch would leave too little of the cache for the sheets.
struct Sweep {
  const View<N, K> Z = scratch<N, K>();

  // Z^T Y is the value times the identity. Rounding errors in that would grow as fast as the solutions draw apart.
  template <typename Entry>
  DEVICE void restore_product(const Entry& solutions, Complex value, double weight) const {
    const Columns Y = in_registers<N, K>(solutions);
    ROLLED_FOR (int c = 0; c < K; c++) {
      Complex excess[K];
      UNROLLED_FOR (int j = 0; j < K; j++) excess[j] = either(j == c, -value, {});
      each_entry_unrolled<N, K>([&](int i, int j) { add_product(excess[j], Z(i, c), Y(i, j)); });
      UNROLLED_FOR (int i = 0; i < N; i++) {
        Complex correction = {};
        UNROLLED_FOR (int j = 0; j < K; j++) add_product(correction, excess[j], conjugate(Y(i, j)));
        Z(i, c) -= (i < SPLIT ? weight : 1) * correction;
      }
    }
  }

  // From the gradient in orthonormal columns to that in the same columns times a triangle.
  template <typename Entry>
  DEVICE void divide_by_triangle(const Entry& recorded) const {
    Matrix<K, K> triangle = in_registers<K, K>([&](int i, int j) { return i <= j ? recorded(i, j) : Complex{}; });
    double per_length[K];
    UNROLLED_FOR (int c = 0; c < K; c++) per_length[c] = 1 / triangle(c, c).re;
    ROLLED_FOR (int i = 0; i < N; i++) {
      Complex row[K];
      UNROLLED_FOR (int c = K - 1; c >= 0; c--) {
        row[c] = Z(i, c);
        UNROLLED_FOR (int later = c + 1; later < K; later++) subtract_product(row[c], triangle(c, later), row[later]);
        Z(i, c) = row[c] = per_length[c] * row[c];
      }
    }
  }

  // The gradient in the logarithm of a factor of the first SPLIT rows of Y.
  template <typename Entry>
  DEVICE Complex in_first_rows(const Entry& Y) const {
    Complex sum = {};
    each_entry<SPLIT, K>([&](int i, int j) { add_product(sum, Z(i, j), Y(i, j)); });
    return sum;
  }

  // tr(Z^T T' Y), for the derivative T' of a segment's propagator.
  DEVICE Complex slope(const Propagators& propagators, int segment, int variable) const {
    const Columns Y = in_registers<N, K>(propagators.record(segment));
    propagators.prepare(segment, variable);
    Complex sum = {};
    ROLLED_FOR (int i = 0; i < N; i++) {
      Complex row[N];
      propagators.set_row(row, segment, i, variable);
      UNROLLED_FOR (int j = 0; j < K; j++) {
        Complex moved = {};
        UNROLLED_FOR (int m = 0; m < N; m++) add_product(moved, row[m], Y(m, j));
        add_product(sum, Z(i, j), moved);
      }
    }
    return sum;
  }

  // Z <- T^T Z
  DEVICE void step_back(const Propagators& propagators, int segment) const {
    Columns earlier = {};
    ROLLED_FOR (int i = 0; i < N; i++) {
      Complex row[N];
      propagators.set_row(row, segment, i, NO_DERIVATIVE);
      each_entry_unrolled<K, N>([&](int j, int m) { add_product(earlier(m, j), row[m], Z(i, j)); });
    }
    each_entry_unrolled<N, K>([&](int i, int j) { Z(i, j) = earlier(i, j); });
  }
};

// From the gradient in the solutions at x = 0 to that in the basis at the end, and to the slopes from the way between.
KERNEL(cross_back) {
  const Thread at{call};
  if (!at.has_work()) return;
  const MonomialsOfXi monomials(call, at.index);
  const Propagators propagators(at, monomials);
  const View<N, K> gradient = at.stored<N, K>(call.in_bases);
  const Sweep sweep;
  store(sweep.Z, [&](int i, int j) { return propagators.out_of_table(i) * gradient(i, j); });
  // So far, this is the slope in the logarithm of the table's unit.
  at.of_half(call.rho_slopes) = -sweep.in_first_rows(propagators.record(propagators.end_segment));

  Complex in_variables[VARIABLES] = {};
  ROLLED_FOR (int edge = propagators.end_segment;; edge--) {
    const View<N + K, K> record = propagators.record(edge);
    sweep.restore_product(record, at.stored<1, 1>(call.values)(0, 0), propagators.weight());
    sweep.divide_by_triangle(block_from(record, N, 0));
    if (edge == propagators.first_segment) break;
    // The slope in lam comes last, since it reads the same part of the sheet as the step back.
    ROLLED_FOR (int variable = call.derivatives - 1; variable >= LAM; variable--)
      in_variables[variable] += sweep.slope(propagators, edge - 1, variable);
    sweep.step_back(propagators, edge - 1);
  }

  const View<N, K> basis = at.stored<N, K>(call.bases);
  const auto first_solutions = [&](int i, int j) { return propagators.into_table(i) * basis(i, j); };
  store(gradient, [&](int i, int j) { return propagators.into_table(i) * sweep.Z(i, j); });
  const Complex in_log_unit = at.of_half(call.rho_slopes) + sweep.in_first_rows(first_solutions);
  const Complex in_log_rho = call.is_adjoint[at.side] ? -in_log_unit : in_log_unit;
  at.of_half(call.rho_slopes) = in_log_rho * reciprocal(call.rho[at.index]);
  ROLLED_FOR (int wanted = 0; wanted < call.derivatives; wanted++) {
    Complex slope = {};
    ROLLED_FOR (int variable = 0; variable < call.derivatives; variable++)
      slope += call.to_variables[wanted * VARIABLES + variable] * in_variables[variable];
    at.slope(wanted) = slope;
  }
}

// The G for which the determinant changes by tr(G dP). `projector_gradient` in subspaces/native/bases.py derives it.
DEVICE void set_projector_gradient(Square& G, const Thread& at, const Square& projector, Complex value) {
  const Call& call = at.call;
  const View<N, K> basis = at.stored<N, K>(call.bases);
  const View<N, K> in_basis = at.stored<N, K>(call.in_bases);
  const auto first_columns = at.given<N, K>(call.first_columns);
  const auto first_dual = at.given<K, N>(call.first_duals);
  if (!call.is_projected[at.side]) {
    multiply<K>(G, basis, [&](int i, int j) { return in_basis(j, i) - value * first_dual(i, j); });
    return;
  }
  Matrix<K, N> dual;
  Matrix<K, K> overlap;
  multiply<N>(dual, first_dual, projector);
  multiply<N>(overlap, dual, first_columns);
  set_to_inverse(overlap, overlap);
  multiply<K>(dual, overlap, dual);
  multiply<K>(G, basis, transposed(in_basis));
  use_product<N, K, N>(first_columns, dual, [&](int i, int j, Complex entry) { add_product(G(i, j), value, entry); });
}

// From the gradient in the basis to the slopes that come from the matrix at the end.
KERNEL(hop_back) {
  const Thread at{call};
  if (!at.has_work()) return;
  const Complex value = at.stored<1, 1>(call.values)(0, 0);
  const View<N, N> stored_projector = at.stored<N, N>(call.projectors);
  const Limit limit(at);
  Square gradient, work[3];
  Square& projector = work[0];
  Square& conditioned = work[1];
  projector.fill(stored_projector);
  set_projector_gradient(gradient, at, projector, value);
  limit.set_conditioned(conditioned, work[2]);
  follow_change(gradient, conditioned, projector, work[2]);
  // The growth of the basis over the length of the half line has been taken out of the exponent.
  limit.pull_back(gradient, -call.lengths[at.side] * value, stored_projector, work);
}
