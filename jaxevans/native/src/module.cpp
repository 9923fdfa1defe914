// The functions that Python calls. Each checks its arrays, lets go of the interpreter, and shares the batch among
// threads. Their callers in subspaces/native and numerics document them. The module is built once for each instruction
// set.
#include "arrays.hpp"
#include "bases.hpp"
#include "interrupts.hpp"
#include "least_squares.hpp"
#include "meeting.hpp"

namespace {

template <typename Work>
void without_interpreter(size_t threads, Work work) {
  Team team(bounded("threads", threads, 1, 4096), [] {
    const nb::gil_scoped_acquire hold;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    nb::module_::import_("jaxevans.support.workers").attr("check_for_stop")();
  });
  const nb::gil_scoped_release release;
  work(team);
}

template <typename Worker>
void for_each_group(size_t threads, size_t batch, Worker worker) {
  without_interpreter(threads, [&](Team& team) { team.for_each_group(batch, worker); });
}

// The batch of `path_input` holds the first node of every path, then the second, and so on.
nb::tuple continued_projectors(const MatricesInput& path_input, const Input<Scalar>& shift, size_t node_count,
                               size_t wanted_rank, size_t threads) {
  const Matrices path = checked(path_input, 1);
  const size_t N = path.order;
  const int rank = bounded("rank", wanted_rank, 1, N - 1);
  const int nodes = bounded("the number of nodes", node_count, 1, 1024);
  const size_t batch = path.batch / nodes;
  require(batch * nodes == path.batch, "every path must have the same number of nodes");
  const Scalar* shifts = checked("shift", shift, {path.batch});
  auto projectors = output<Scalar>({batch, N, N});
  auto has_rank = output<bool>({batch});
  auto safe = output<bool>({batch});
  auto log_gaps = output<Scalar>({batch});
  for_each_group(threads, batch, [&](Group group) {
    std::vector<Matrix> matrices;
    for (int node = 0; node < nodes; node++) {
      const GroupMatrices own(path, group.shifted(node * batch));
      matrices.push_back(bases::Conditioned(own, own.group.load(shifts)).matrix);
    }
    const bases::Continuation found = bases::continued_projector(matrices, rank);
    group.store(found.splitting.projector, projectors.data());
    group.store(found.splitting.has_rank, has_rank.data());
    group.store(found.splitting.is_accurate, safe.data());
    group.store(found.log_gaps, log_gaps.data());
  });
  return nb::make_tuple(projectors, has_rank, safe, log_gaps);
}

// A basis with a batch of one serves every frequency. The projectors are found here, unless they are given.
// The dual and the projectors are returned only if they are to be `kept`.
nb::tuple hop(const MatricesInput& limit_input, const Input<Scalar>& shift, const Input<Scalar>& given,
              const Input<Scalar>& columns, const Input<Scalar>& dual, bool keep, size_t threads) {
  const Matrices limit = checked(limit_input, 1);
  const size_t N = limit.order;
  checked("columns", columns, {ANY, N, ANY});
  const size_t rank = bounded("the number of columns", columns.shape(2), 0, N);
  const bool shared = columns.shape(0) == 1;
  checked("columns", columns, {shared ? 1 : limit.batch, N, rank});
  checked("dual", dual, {columns.shape(0), rank, N});
  checked("shift", shift, {limit.batch});
  checked("the projectors", given, {ANY, N, N});
  const bool is_given = given.shape(0);
  checked("the projectors", given, {is_given * limit.batch, N, N});
  auto new_columns = output<Scalar>({limit.batch, N, rank});
  auto new_dual = output<Scalar>({keep * limit.batch, rank, N});
  auto growth = output<Scalar>({limit.batch});
  auto log_overlap = output<Scalar>({limit.batch});
  auto projectors = output<Scalar>({keep * limit.batch, N, N});
  auto accurate = output<bool>({limit.batch});
  for_each_group(threads, limit.batch, [&](Group group) {
    const GroupMatrices own(limit, group);
    const bases::Splitting found = is_given ? bases::Splitting{group.load(given.data(), N, N), ~Mask{}, ~Mask{}}
                                            : bases::split(own, group.load(shift.data()), rank);
    const Group source = shared ? Group{0, 1} : group;
    Matrix R = source.load(columns.data(), N, rank);
    Matrix L = source.load(dual.data(), rank, N);
    group.store(bases::project(found.projector, R, L), log_overlap.data());
    group.store(trace_of_product(own.at(), found.projector), growth.data());
    group.store(found.is_accurate, accurate.data());
    group.store(R, new_columns.data());
    if (!keep) return;
    group.store(L, new_dual.data());
    group.store(found.projector, projectors.data());
  });
  return nb::make_tuple(new_columns, new_dual, growth, log_overlap, projectors, accurate);
}

// The gradient of tr(projector K) + in_growth tr(limit projector), where K is `in_projector` transposed.
nb::tuple projector_gradient(const MatricesInput& limit_input, const Input<Scalar>& shift, size_t wanted_rank,
                             const Input<Scalar>& projector, const Input<Scalar>& in_projector,
                             const Input<Scalar>& in_growth, bool in_terms, size_t threads) {
  const Matrices limit = checked(limit_input, 1);
  const size_t N = limit.order;
  const size_t rank = bounded("rank", wanted_rank, 0, N);
  checked("shift", shift, {limit.batch});
  checked("projector", projector, {limit.batch, N, N});
  checked("in_projector", in_projector, {limit.batch, N, N});
  checked("in_growth", in_growth, {limit.batch});
  GradientOutput result(limit, in_terms);
  for_each_group(threads, limit.batch, [&](Group group) {
    const GroupMatrices own(limit, group);
    GroupGradient gradient(own, result.arrays());
    const Matrix P = group.load(projector.data(), N, N);
    gradient.add(scaled(group.load(in_growth.data()), transposed(P)));
    if (0 < rank && rank < N) {
      const bases::Conditioned conditioned(own, group.load(shift.data()));
      const Matrix K = transposed(group.load(in_projector.data(), N, N));
      conditioned.pull_back(transposed(bases::projector_change(conditioned.matrix, P, K, rank)), gradient);
    }
    gradient.store(~Mask{});
  });
  return result.to_python();
}

nb::tuple meet(const Passage& left, const Passage& right, const MatricesInput& nominal, bool make_orthonormal,
               size_t threads) {
  Meeting meeting(left, right, nominal, make_orthonormal);
  without_interpreter(threads, [&](Team& team) { meeting.run(team); });
  return nb::make_tuple(meeting.mantissa, meeting.log_volume, meeting.size, meeting.rounding, meeting.doubt);
}

Output<double> balance(const Input<double>& sizes) {
  checked("sizes", sizes, {ANY, ANY, ANY});
  const size_t batch = sizes.shape(0);
  const size_t N = bounded("the order of the matrix", sizes.shape(1), 1, MAX_ORDER);
  checked("sizes", sizes, {batch, N, N});
  auto units = output<double>({batch, N});
  Matrix own(N, N);
  for (size_t number = 0; number < Group::groups_in(batch); number++) {
    const Group group = Group::number(number, batch);
    for (int lane = 0; lane < LANES; lane++)
      for (size_t entry = 0; entry < N * N; entry++)
        own[entry].re[lane] = sizes.data()[group.index(lane) * N * N + entry];
    const Scale scale = Scale::of_sizes(own, false);
    for (int lane = 0; lane < group.count; lane++)
      for (size_t i = 0; i < N; i++) units.data()[group.index(lane) * N + i] = scale.unit(i)[lane];
  }
  return units;
}

// The eigenvalues are NaN where the iteration fails. Unless they are wanted, the vectors have no rows.
nb::tuple eigensystems(const Input<Scalar>& matrices, bool with_vectors, size_t threads) {
  checked("matrices", matrices, {ANY, ANY, ANY});
  const size_t batch = matrices.shape(0);
  const size_t N = bounded("the order of the matrix", matrices.shape(1), 1, MAX_ORDER);
  checked("matrices", matrices, {batch, N, N});
  auto values = output<Scalar>({batch, N});
  auto vectors = output<Scalar>({with_vectors * batch, N, N});
  for_each_group(threads, batch, [&](Group group) {
    const Matrix A = group.load(matrices.data(), N, N);
    const Scale scale(A);
    const Matrix balanced = scale.apply(A);
    const Real size = norm(balanced);
    const Schur schur(scaled(1 / size, balanced), 0, with_vectors);
    const Real factor = select(schur.has_converged & (size > 1e-140), size, all_lanes(NOT_A_NUMBER));
    Matrix diagonal(1, N);
    for (size_t i = 0; i < N; i++) diagonal[i] = factor * schur.triangle(i, i);
    group.store(diagonal, values.data());
    if (with_vectors) group.store(scale.times(schur.eigenvectors()), vectors.data());
  });
  return nb::make_tuple(values, vectors);
}

using RowsInput = std::tuple<Input<double>, Input<double>, Input<double>>;

least_squares::Factors* factorise(const RowsInput& matrix, size_t components, size_t threads) {
  const auto& [first, intervals, last] = matrix;
  checked("the rows on the intervals", intervals, {ANY, ANY, ANY});
  checked("the first rows", first, {ANY, ANY});
  const size_t carry = bounded("the number of first rows", first.shape(0), 1, MAX_ORDER);
  checked("the first rows", first, {carry, carry});
  checked("the last rows", last, {ANY, carry});
  least_squares::Shape shape;
  shape.intervals = bounded("the number of intervals", intervals.shape(0), 1, MAX_EXTENT);
  shape.last_rows = bounded("the number of last rows", last.shape(0), 0, MAX_TERMS);
  shape.m = bounded("the number of components", components, 1, carry);
  shape.k = carry - shape.m;
  shape.inner = bounded("the number of columns", intervals.shape(2), shape.outer(), MAX_TERMS) - shape.outer();
  shape.rows = bounded("the number of rows", intervals.shape(1), shape.inner + shape.m, MAX_TERMS);
  // Before C++20 a lambda cannot capture a structured binding, and Clang 15 holds to that.
  const least_squares::Rows rows = {first.data(), intervals.data(), last.data()};
  least_squares::Factors* factors;
  without_interpreter(threads, [&](Team& team) { factors = new least_squares::Factors(shape, rows, team); });
  return factors;
}

nb::tuple solve_least_squares(const least_squares::Factors& factors, const RowsInput& wanted) {
  const least_squares::Shape& shape = factors.shape;
  const auto& [first, intervals, last] = wanted;
  const least_squares::Rows rows = {checked("the first values", first, {size_t(shape.carry())}),
                                    checked("the values", intervals, {size_t(shape.intervals), size_t(shape.rows)}),
                                    checked("the last values", last, {size_t(shape.last_rows)})};
  auto nodes = output<double>({size_t(shape.intervals), size_t(shape.inner + 2 * shape.m)});
  auto numbers = output<double>({size_t(shape.k)});
  factors.solve(rows, nodes.data(), numbers.data());
  return nb::make_tuple(nodes, numbers);
}

// Only the portable module is asked, since the others cannot even be loaded without their instructions.
nb::list instruction_sets() {
  nb::list names;
#if defined(__x86_64__)
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) names.append("avx512");
  if (avx2) names.append("avx2");
#endif
  names.append("portable");
  return names;
}

}  // namespace

#define DEFINE_MODULE(name, variable) NB_MODULE(name, variable)  // expands the name first

DEFINE_MODULE(JAXEVANS_MODULE, module) {
  module.attr("LANES") = LANES;
  module.attr("MAX_ORDER") = MAX_ORDER;
  module.def("instruction_sets", instruction_sets);
  module.def("interrupts_received", [] { return interrupts::received.load(); });
  module.def("interrupts_seen", interrupts::seen);
  module.def("hop", hop);
  module.def("continued_projectors", continued_projectors);
  module.def("projector_gradient", projector_gradient);
  module.def("meet", meet);
  module.def("balance", balance);
  module.def("eigensystems", eigensystems);
  module.def("factorise", factorise);
  nb::class_<least_squares::Factors>(module, "Factors")
      .def("is_regular", &least_squares::Factors::is_regular)
      .def("solve", solve_least_squares);

  // `gradient` gives that in the first columns, the value of the determinant, and the gradients in the other inputs.
  using Numbers = const Input<Scalar>&;
  nb::class_<Passage>(module, "Passage");
  nb::class_<Arrived, Passage>(module, "Arrived").def(nb::init<Numbers, bool>()).def("gradient", [](Arrived& own) {
    return nb::make_tuple(own.in_columns, own.values, nb::none());
  });
  nb::class_<Steps, Passage>(module, "Steps")
      .def(nb::init<const RadauInput&, const MeshInput&, const MatricesInput&, const MatricesInput&, Numbers, Numbers,
                    bool, bool>())
      .def("gradient", [](Steps& own) {
        require(own.in_matrices.has_value(), "no gradient was asked for");
        return nb::make_tuple(own.in_columns, own.values, own.in_matrices->to_python());
      });
  nb::class_<Table, Passage>(module, "Table")
      .def(nb::init<const TableInput&, Numbers, Numbers, Numbers, size_t>())
      .def("gradient", [](Table& own) {
        return nb::make_tuple(own.in_columns, own.values, nb::make_tuple(own.in_variables, own.in_log_unit));
      });
}
