// The kernels that give D, in the order of their launch. Each has a thread for each frequency and each half line.
// Their twins are subspaces/xla/bases.py and subspaces/xla/tables.py.
#include "projectors.hpp"
#include "tables.hpp"

// The projector onto the growing modes at an end, wherever the signs of their rates tell them apart.
KERNEL(split_modes) {
  const Thread at{call};
  if (!at.has_work()) return;
  at.of_half(call.log_gaps) = {};
  at.of_half(call.status) = TO_BE_CONTINUED;
  if (call.is_left[at.index]) return;
  Square A, projector, work;
  Limit(at).set_conditioned(A, work);
  if (!set_growing_projector(projector, A, work).is_accurate) return;
  at.of_half(call.status) = OK;
  store(at.stored<N, N>(call.projectors), projector);
}

// The same left of the imaginary axis, or too near to it. In most scans no thread has anything to do here.
KERNEL(continue_modes) {
  const Thread at{call};
  if (!at.has_work() || at.of_half(call.status) != TO_BE_CONTINUED) return;
  Square projector;
  const Continuation found = set_continued_projector(projector, at);
  at.of_half(call.status) = found.status;
  at.of_half(call.log_gaps) = found.log_gaps;
  store(at.stored<N, N>(call.projectors), projector);
}

// The basis P R (L P R)^-1, from the projector P and from the basis R and its dual L at the base frequency.
KERNEL(hop) {
  const Thread at{call};
  if (!at.has_work()) return;
  const View<N, N> projector = at.stored<N, N>(call.projectors);
  at.of_half(call.growth) = Limit(at).growth(projector);
  Columns basis;
  Matrix<K, K> overlap;
  multiply<N>(basis, projector, at.given<N, K>(call.first_columns));
  multiply<N>(overlap, at.given<K, N>(call.first_duals), basis);
  at.of_half(call.overlap) = set_to_inverse(overlap, overlap);
  multiply<K>(basis, basis, overlap);
  store(at.stored<N, K>(call.bases), basis);
}

// The first frequency of the slab that belongs to this run, by bisection.
DEVICE Size start_of_run(const Call& call, int run) {
  Size low = call.first;
  Size high = call.first + call.count - 1;
  while (low < high) {
    const Size middle = (low + high) / 2;
    if (call.runs[middle] < run) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

// Here alone a thread has no frequency. The threads of a half line share the rows of all its sheets.
KERNEL(fill_sheets) {
  const Thread at{call};
  const int first_run = call.runs[call.first];
  const Size runs = call.runs[call.first + call.count - 1] - first_run + 1;
  const Size sheets = runs < call.sheet_count ? runs : call.sheet_count;
  const int first_segment = call.first_segments[at.side];
  const int rows = (call.first_segments[at.side + 1] - first_segment) * N;
  ROLLED_FOR (Size task = at.place; task < sheets * rows; task += Size(gridDim.x) * THREADS) {
    const int sheet = task / rows;
    const int segment = first_segment + task % rows / N;
    const int row = task % N;
    const MonomialsOfXi monomials(call, start_of_run(call, first_run + sheet));
    ROLLED_FOR (int family = 0; family < family_count(call); family++)
      ROLLED_FOR (int power = 0; power < *call.powers; power++) {
        Coefficient sums[N] = {};
        monomials.each_term(segment, row, power, family, [&](const Coefficient* coefficients, double monomial) {
          UNROLLED_FOR (int j = 0; j < N; j++) sums[j] += monomial * coefficients[j];
        });
        Coefficient* series = row_of_sheet(call, sheet, family, segment, row);
        UNROLLED_FOR (int j = 0; j < N; j++) series[power * N + j] = sums[j];
      }
  }
}

// Carry the basis across the half line. If derivatives are wanted, the way is recorded for the sweep back.
KERNEL(cross) {
  const Thread at{call};
  if (!at.has_work()) return;
  const MonomialsOfXi monomials(call, at.index);
  const Propagators propagators(at, monomials);
  const bool is_recorded = call.derivatives > 0;

  // The solutions wait in the scratch, and each segment takes them into registers.
  const View<N, K> waiting = scratch<N, K>();
  const View<N, K> basis = at.stored<N, K>(call.bases);
  store(waiting, [&](int i, int j) { return propagators.into_table(i) * basis(i, j); });
  double log_volume = 0;
  ROLLED_FOR (int segment = propagators.first_segment;; segment++) {
    const bool has_arrived = segment == propagators.end_segment;
    Columns Y = in_registers<N, K>(waiting);
    log_volume += orthogonalise(Y, propagators.weight(), is_recorded || has_arrived, [&](int i, int j, Complex entry) {
      if (is_recorded) propagators.record(segment)(N + i, j) = entry;
    });
    if (is_recorded || has_arrived) each_entry_unrolled<N, K>([&](int i, int j) { waiting(i, j) = Y(i, j); });
    if (is_recorded) each_entry<N, K>([&](int i, int j) { propagators.record(segment)(i, j) = waiting(i, j); });
    if (has_arrived) break;

    propagators.prepare(segment, 0);
    ROLLED_FOR (int i = 0; i < N; i++) {
      Complex row[N];
      propagators.set_row(row, segment, i, NO_DERIVATIVE);
      UNROLLED_FOR (int j = 0; j < K; j++) {
        Complex moved = {};
        UNROLLED_FOR (int m = 0; m < N; m++) add_product(moved, row[m], Y(m, j));
        waiting(i, j) = moved;
      }
    }
  }
  store(at.stored<N, K>(call.frames), [&](int i, int j) { return propagators.out_of_table(i) * waiting(i, j); });
  at.of_half(call.log_volumes) = log_volume;
}

// The size of an entry of A at x = 0, without cancellation. See `End.nominal`.
DEVICE double nominal_size(const Thread& at, int i, int j) {
  const Call& call = at.call;
  double sum = 0;
  ROLLED_FOR (int term = 0; term < call.terms; term++)
    sum +=
        call.nominal_weights[(at.index * call.terms + term) * 2 + (i >= SPLIT)] * call.centre[(term * N + i) * N + j];
  return j < SPLIT ? call.nominal_rho[at.index] * sum : sum;
}

// The determinant of left^T right at x = 0, with both made orthonormal in units that balance A there.
KERNEL(pair) {
  const Thread at{call};
  if (!at.has_work() || at.side) return;
  const auto nominal = [&](int i, int j) { return Complex{nominal_size(at, i, j), 0}; };
  const Scale scale(transposed(nominal, call.is_adjoint[0]), false);
  Columns orthonormal[2];
  double log_volume = 0;
  ROLLED_FOR (int side = 0; side < 2; side++) {
    const View<N, K> frame = at.stored<N, K>(call.frames, side);
    Columns Y =
        in_registers<N, K>([&](int i, int j) { return (side ? scale.unit[i] : scale.per_unit[i]) * frame(i, j); });
    log_volume += orthogonalise(Y, 1, true, [](int, int, Complex) {});
    each_entry_unrolled<N, K>([&](int i, int j) { orthonormal[side](i, j) = Y(i, j); });
  }
  Matrix<K, K> products;
  multiply<N>(products, transposed(orthonormal[0]), orthonormal[1]);
  double size = 0;
  ROLLED_FOR (int entry = 0; entry < K * K; entry++) size += modulus(cofactor(products, entry / K, entry % K));
  call.mantissa[at.index] = determinant<K>(products);
  call.pair_log_volume[at.index] = log_volume;
  call.size[at.index] = size;
}
