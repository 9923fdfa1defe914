// The functions that Python calls. Each checks its arrays, lets go of the interpreter, and shares the batch among
// threads. The files in .. document them. The module is built once for each instruction set.
#include "arrays.hpp"
#include "bases.hpp"
#include "interrupts.hpp"
#include "pairing.hpp"
#include "riccati.hpp"
#include "tables.hpp"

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

// The number of columns of an array of shape (batch, order, rank).
int rank_of(const char* name, const Input<Scalar>& columns, size_t batch, size_t order, size_t low, size_t high) {
  checked(name, columns, {batch, order, ANY});
  return bounded("the number of columns", columns.shape(2), low, high);
}

nb::tuple growing_projectors(const MatricesInput& limit_input, const Input<Scalar>& shift, size_t wanted_rank,
                             size_t threads) {
  const Matrices limit = checked(limit_input, 1);
  const size_t N = limit.order;
  const int rank = bounded("rank", wanted_rank, 1, N - 1);
  const Scalar* shifts = checked("shift", shift, {limit.batch});
  auto projectors = output<Scalar>({limit.batch, N, N});
  auto accurate = output<bool>({limit.batch});
  for_each_group(threads, limit.batch, [&](Group group) {
    const GroupMatrices own(limit, group);
    const bases::Splitting found = bases::growing_projector(bases::Conditioned(own, group.load(shifts)).matrix, rank);
    group.store(found.projector, projectors.data());
    group.store(found.is_accurate, accurate.data());
  });
  return nb::make_tuple(projectors, accurate);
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

// A basis with a batch of one serves every frequency.
nb::tuple project(const MatricesInput& limit_input, const Input<Scalar>& projector, const Input<Scalar>& columns,
                  const Input<Scalar>& dual, size_t threads) {
  const Matrices limit = checked(limit_input, 1);
  const size_t N = limit.order;
  const size_t rank = rank_of("columns", columns, ANY, N, 0, N);
  const bool shared = columns.shape(0) == 1;
  checked("columns", columns, {shared ? 1 : limit.batch, N, rank});
  checked("dual", dual, {columns.shape(0), rank, N});
  checked("projector", projector, {limit.batch, N, N});
  auto new_columns = output<Scalar>({limit.batch, N, rank});
  auto new_dual = output<Scalar>({limit.batch, rank, N});
  auto growth = output<Scalar>({limit.batch});
  auto log_overlap = output<Scalar>({limit.batch});
  for_each_group(threads, limit.batch, [&](Group group) {
    const Group source = shared ? Group{0, 1} : group;
    const Matrix P = group.load(projector.data(), N, N);
    Matrix R = source.load(columns.data(), N, rank);
    Matrix L = source.load(dual.data(), rank, N);
    group.store(bases::project(P, R, L), log_overlap.data());
    group.store(trace_of_product(GroupMatrices(limit, group).at(), P), growth.data());
    group.store(R, new_columns.data());
    group.store(L, new_dual.data());
  });
  return nb::make_tuple(new_columns, new_dual, growth, log_overlap);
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
    gradient.add({}, scaled(group.load(in_growth.data()), transposed(P)));
    if (0 < rank && rank < N) {
      const bases::Conditioned conditioned(own, group.load(shift.data()));
      const Matrix K = transposed(group.load(in_projector.data(), N, N));
      conditioned.pull_back(transposed(bases::projector_change(conditioned.matrix, P, K, rank)), gradient);
    }
    gradient.store(~Mask{});
  });
  return result.to_python();
}

using RadauInput =
    std::tuple<Input<double>, Input<double>, Input<double>, Input<double>, Input<Scalar>, Input<Scalar>, Input<Scalar>>;
// The lengths of the pieces, the nodes of a piece, rtol, the longest step, and the roughness.
using HalfLineInput = std::tuple<Input<double>, Input<double>, double, double, double>;

// What the Riccati steps and their gradient share, checked.
struct RiccatiJob {
  riccati::Radau radau;
  riccati::HalfLine line;
  Matrices matrices;
  Matrices nominal;
  int rank;

  RiccatiJob(const RadauInput& radau_input, const HalfLineInput& line_input, const MatricesInput& matrices_input,
             const MatricesInput& nominal_input, const Input<Scalar>& columns, const Input<Scalar>& growth) {
    constexpr size_t S = riccati::STAGES;
    const auto& [stage_nodes, weights, derivative, extrapolation, eigenvalues, vectors, inverse_vectors] = radau_input;
    radau = {checked("stage nodes", stage_nodes, {S}),           checked("stage weights", weights, {S}),
             checked("derivative", derivative, {S, S}),          checked("extrapolation", extrapolation, {S}),
             checked("eigenvalues", eigenvalues, {S}),           checked("vectors", vectors, {S, S}),
             checked("inverse vectors", inverse_vectors, {S, S})};
    const auto& [lengths, nodes, rtol, longest, roughness] = line_input;
    line.lengths = checked("lengths", lengths, {ANY});
    line.pieces = bounded("the number of pieces", lengths.shape(0), 1, MAX_EXTENT);
    line.nodes = checked("nodes", nodes, {ANY});
    line.node_count = bounded("the number of nodes", nodes.shape(0), 2, 64);
    require(rtol > 0 && longest > 0, "rtol and the longest step must be positive");
    line.rtol = rtol;
    line.longest = longest;
    line.roughness = roughness;
    matrices = checked(matrices_input, size_t(line.pieces) * line.node_count);
    nominal = checked(nominal_input, line.pieces, matrices.batch, matrices.order);
    rank = rank_of("columns", columns, matrices.batch, matrices.order, 1, matrices.order - 1);
    checked("growth", growth, {matrices.batch});
  }
};

nb::tuple cross_by_riccati(const RadauInput& radau, const HalfLineInput& line, const MatricesInput& matrices,
                           const MatricesInput& nominal, const Input<Scalar>& columns, const Input<Scalar>& growth,
                           size_t threads) {
  const RiccatiJob job(radau, line, matrices, nominal, columns, growth);
  const size_t batch = job.matrices.batch;
  const size_t N = job.matrices.order;
  auto new_columns = output<Scalar>({batch, N, size_t(job.rank)});
  auto log_volume = output<Scalar>({batch});
  auto rounding = output<double>({batch});
  auto doubt = output<double>({batch});
  without_interpreter(threads, [&](Team& team) {
    team.for_each_group(batch, [&](Group group) {
      const GroupMatrices own(job.matrices, group);
      const GroupMatrices own_nominal(job.nominal, group);
      riccati::Crossing crossing(job.radau, job.line, own, own_nominal);
      const riccati::Frames frames =
          crossing.carry(group.load(columns.data(), N, job.rank), group.load(growth.data()), team, nullptr);
      group.store(frames.columns, new_columns.data());
      group.store(frames.log_volume, log_volume.data());
      group.store(frames.rounding, rounding.data());
      group.store(frames.doubt, doubt.data());
    });
  });
  return nb::make_tuple(new_columns, log_volume, rounding, doubt);
}

// It takes the steps itself, so that no call has to keep them for a whole batch.
nb::tuple riccati_gradient(const RadauInput& radau, const HalfLineInput& line, const MatricesInput& matrices,
                           const MatricesInput& nominal, const Input<Scalar>& columns, const Input<Scalar>& growth,
                           const Input<Scalar>& other, const Input<Scalar>& log_unit, bool in_terms, size_t threads) {
  const RiccatiJob job(radau, line, matrices, nominal, columns, growth);
  const size_t batch = job.matrices.batch;
  const size_t N = job.matrices.order;
  checked("other", other, {batch, N, size_t(job.rank)});
  checked("log_unit", log_unit, {batch});
  auto in_columns = output<Scalar>({batch, N, size_t(job.rank)});
  auto values = output<Scalar>({batch});
  GradientOutput result(job.matrices, in_terms);
  without_interpreter(threads, [&](Team& team) {
    team.for_each_group(batch, [&](Group group) {
      const GroupMatrices own(job.matrices, group);
      const GroupMatrices own_nominal(job.nominal, group);
      riccati::Crossing crossing(job.radau, job.line, own, own_nominal);
      std::vector<riccati::Step> steps;
      const riccati::Frames frames =
          crossing.carry(group.load(columns.data(), N, job.rank), group.load(growth.data()), team, &steps);
      const Matrix partner = group.load(other.data(), N, job.rank);
      const Complex factor = exponential(frames.log_volume - group.load(log_unit.data()));
      const Complex value = factor * determinant(transposed(frames.columns) * partner);
      const Matrix in_frames = scaled(factor, pairing_gradient(frames.columns, partner));
      group.store(value, values.data());
      GroupGradient gradient(own, result.arrays());
      group.store(crossing.pull_back(steps, in_frames, value, gradient, team), in_columns.data());
    });
  });
  return nb::make_tuple(values, in_columns, result.to_python());
}

tables::Table checked_table(const Input<double>& coefficients, const Input<int64_t>& exponents) {
  tables::Table table{};
  checked("coefficients", coefficients, {ANY, ANY, ANY, ANY});
  table.coefficients = checked("coefficients", coefficients, {ANY, ANY, ANY, coefficients.shape(2)});
  table.segments = bounded("the number of segments", coefficients.shape(0), 1, MAX_EXTENT);
  table.terms = bounded("the number of terms", coefficients.shape(1), 1, MAX_TERMS);
  table.order = bounded("the order of the matrix", coefficients.shape(2), 1, MAX_ORDER);
  table.exponents = checked("exponents", exponents, {coefficients.shape(1), ANY});
  table.variables = bounded("the number of variables", exponents.shape(1), 1, 8);
  for (size_t index = 0; index < exponents.size(); index++) bounded("an exponent", table.exponents[index], 0, 64);
  for (int term = 0; term < table.terms; term++) table.degree = std::max(table.degree, table.exponent(term, 0));
  return table;
}

nb::tuple cross_by_tables(const Input<double>& coefficients, const Input<int64_t>& exponents,
                          const Input<Scalar>& variables, const Input<Scalar>& columns, size_t wanted_split,
                          const Input<Scalar>& unit, size_t threads) {
  const tables::Table table = checked_table(coefficients, exponents);
  const size_t N = table.order;
  checked("variables", variables, {ANY, size_t(table.variables)});
  const size_t batch = variables.shape(0);
  const size_t rank = rank_of("columns", columns, batch, N, 1, N);
  const int split = bounded("split", wanted_split, 0, N);
  checked("unit", unit, {batch});
  auto new_columns = output<Scalar>({batch, N, rank});
  auto log_volume = output<double>({batch});
  without_interpreter(threads, [&](Team& team) {
    team.share(batch, 256 / LANES, [&] {
      return [&, crossing = tables::Crossing(table)](Group group) mutable {
        Matrix own = group.load(columns.data(), N, rank);
        const Matrix own_variables = group.load(variables.data(), 1, table.variables);
        group.store(crossing.carry(own, own_variables, split, group.load(unit.data())), log_volume.data());
        group.store(own, new_columns.data());
      };
    });
  });
  return nb::make_tuple(new_columns, log_volume);
}

nb::tuple pair_columns(const Input<Scalar>& left, const Input<Scalar>& right, const MatricesInput& nominal_input,
                       bool make_orthonormal, size_t threads) {
  const Matrices nominal = checked(nominal_input, 1);
  const size_t N = nominal.order;
  const size_t rank = rank_of("left", left, nominal.batch, N, 1, N);
  checked("right", right, {nominal.batch, N, rank});
  auto mantissa = output<Scalar>({nominal.batch});
  auto log_volume = output<double>({nominal.batch});
  auto size = output<double>({nominal.batch});
  for_each_group(threads, nominal.batch, [&](Group group) {
    const Scale scale(GroupMatrices(nominal, group).at(), false);
    const Pairing found =
        pair(group.load(left.data(), N, rank), group.load(right.data(), N, rank), scale, make_orthonormal);
    group.store(found.mantissa, mantissa.data());
    group.store(found.log_volume, log_volume.data());
    group.store(found.size, size.data());
  });
  return nb::make_tuple(mantissa, log_volume, size);
}

auto gradient_of_pairing(const Input<Scalar>& left, const Input<Scalar>& right, size_t threads) {
  checked("left", left, {ANY, ANY, ANY});
  const size_t batch = left.shape(0);
  const size_t N = bounded("the order of the matrix", left.shape(1), 1, MAX_ORDER);
  const size_t rank = rank_of("left", left, batch, N, 1, N);
  checked("right", right, {batch, N, rank});
  auto gradient = output<Scalar>({batch, N, rank});
  for_each_group(threads, batch, [&](Group group) {
    group.store(pairing_gradient(group.load(left.data(), N, rank), group.load(right.data(), N, rank)), gradient.data());
  });
  return gradient;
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
  module.def("growing_projectors", growing_projectors);
  module.def("continued_projectors", continued_projectors);
  module.def("project", project);
  module.def("projector_gradient", projector_gradient);
  module.def("cross_by_riccati", cross_by_riccati);
  module.def("riccati_gradient", riccati_gradient);
  module.def("cross_by_tables", cross_by_tables);
  module.def("pair", pair_columns);
  module.def("pairing_gradient", gradient_of_pairing);
}
