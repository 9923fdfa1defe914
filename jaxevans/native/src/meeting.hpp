// Both half lines of a batch are crossed and paired in one call, so that even a single frequency keeps two cores busy.
// The classes here check the arrays of one half line, keep them alive, and hold its gradients. Python calls them in
// subspaces/native/crossings.py.
#pragma once

#include "arrays.hpp"
#include "riccati.hpp"
#include "tables.hpp"

class Passage {
 public:
  const Input<Scalar> columns;
  size_t batch, order, rank;
  Output<Scalar> in_columns, values;  // they have no rows unless a gradient is wanted

  Passage(const Input<Scalar>& columns, bool with_gradient) : columns(columns) {
    checked("columns", columns, {ANY, ANY, ANY});
    batch = columns.shape(0);
    order = bounded("the order of the matrix", columns.shape(1), 1, MAX_ORDER);
    rank = bounded("the number of columns", columns.shape(2), 1, order);
    in_columns = output<Scalar>({with_gradient * batch, order, rank});
    values = output<Scalar>({with_gradient * batch});
  }
  Passage(const Passage&) = delete;
  virtual ~Passage() = default;

  bool has_gradient() const { return values.size(); }
  virtual std::unique_ptr<Crossing> crossing() const = 0;
};

// The columns are those at x = 0 already.
class Arrived : public Passage {
 public:
  using Passage::Passage;
  std::unique_ptr<Crossing> crossing() const override { return std::make_unique<NoCrossing>(*this); }

 private:
  struct NoCrossing : Crossing {
    const Arrived& passage;
    Group group = {};

    explicit NoCrossing(const Arrived& passage) : passage(passage) {}

    Frames carry(Group new_group, Team&) override {
      group = new_group;
      return {group.load(passage.columns.data(), passage.order, passage.rank)};
    }

    void pull_back(Matrix in_columns, Complex value, Team&) override {
      group.store(in_columns, passage.in_columns.data());
      group.store(value, passage.values.data());
    }
  };
};

using RadauInput =
    std::tuple<Input<double>, Input<double>, Input<double>, Input<double>, Input<Scalar>, Input<Scalar>, Input<Scalar>>;
// The lengths of the pieces, the nodes of a piece, rtol, the longest step, and the roughness.
using MeshInput = std::tuple<Input<double>, Input<double>, double, double, double>;

inline riccati::Radau checked(const RadauInput& input) {
  constexpr size_t S = riccati::STAGES;
  const auto& [nodes, weights, derivative, extrapolation, eigenvalues, vectors, inverse_vectors] = input;
  checked("derivative", derivative, {S, S});
  checked("vectors", vectors, {S, S});
  checked("inverse vectors", inverse_vectors, {S, S});
  return {checked("stage nodes", nodes, {S}),
          checked("stage weights", weights, {S}),
          checked("extrapolation", extrapolation, {S}),
          checked("eigenvalues", eigenvalues, {S}),
          {derivative.data(), vectors.data(), inverse_vectors.data(), false},
          {derivative.data(), vectors.data(), inverse_vectors.data(), true}};
}

class Steps : public Passage {
 public:
  std::optional<GradientOutput> in_matrices;

  Steps(const RadauInput& radau, const MeshInput& mesh, const MatricesInput& matrices, const MatricesInput& nominal,
        const Input<Scalar>& columns, const Input<Scalar>& growth, bool with_gradient, bool in_terms)
      : Passage(columns, with_gradient), inputs(radau, mesh, matrices, nominal, growth) {
    const auto& [lengths, nodes, rtol, longest, roughness] = mesh;
    line.radau = checked(radau);
    line.lengths = checked("lengths", lengths, {ANY});
    line.pieces = bounded("the number of pieces", lengths.shape(0), 1, MAX_EXTENT);
    line.nodes = checked("nodes", nodes, {ANY});
    line.node_count = bounded("the number of nodes", nodes.shape(0), 2, MAX_NODES);
    require(rtol > 0 && longest > 0, "rtol and the longest step must be positive");
    line.rtol = rtol;
    line.longest = longest;
    line.roughness = roughness;
    line.matrices = checked(matrices, size_t(line.pieces) * line.node_count, batch, order);
    line.nominal = checked(nominal, line.pieces, batch, order);
    line.rank = bounded("the number of columns", rank, 1, order - 1);
    line.columns = columns.data();
    line.growth = checked("growth", growth, {batch});
    if (!with_gradient) return;
    line.in_columns = in_columns.data();
    line.values = values.data();
    line.in_matrices = in_matrices.emplace(line.matrices, in_terms).arrays();
  }

  std::unique_ptr<Crossing> crossing() const override { return std::make_unique<riccati::BySteps>(line); }

 private:
  const std::tuple<RadauInput, MeshInput, MatricesInput, MatricesInput, Input<Scalar>> inputs;
  riccati::HalfLine line = {};
};

// The coefficients, the exponents of those that are in use, the split, and the first and the last units.
using TableInput = std::tuple<Input<double>, Input<int64_t>, size_t, Input<double>, Input<double>>;

class Table : public Passage {
 public:
  Output<Scalar> in_variables, in_log_unit;

  // The gradient is taken in the first `derivatives` variables, if in any.
  Table(const TableInput& table, const Input<Scalar>& variables, const Input<Scalar>& units,
        const Input<Scalar>& columns, size_t derivatives)
      : Passage(columns, derivatives),
        in_variables(output<Scalar>({values.size(), size_t(bounded("the number of derivatives", derivatives, 0, 8))})),
        in_log_unit(output<Scalar>({values.size()})),
        inputs(table, variables, units) {
    const auto& [coefficients, exponents, split, first_scale, last_scale] = table;
    line.coefficients = checked("coefficients", coefficients, {ANY, ANY, order, order});
    line.segments = bounded("the number of segments", coefficients.shape(0), 1, MAX_EXTENT);
    line.stored = bounded("the number of terms", coefficients.shape(1), 1, MAX_TERMS);
    line.exponents = checked("exponents", exponents, {ANY, ANY});
    line.terms = bounded("the number of terms in use", exponents.shape(0), 1, line.stored);
    line.variables = bounded("the number of variables", exponents.shape(1), 1, 8);
    for (size_t index = 0; index < exponents.size(); index++) bounded("an exponent", line.exponents[index], 0, 64);
    for (int term = 0; term < line.terms; term++) line.degree = std::max(line.degree, line.exponent(term, 0));
    line.order = order;
    line.split = bounded("split", split, 0, order);
    line.first_scale = checked("first scale", first_scale, {order});
    line.last_scale = checked("last scale", last_scale, {order});
    line.rank = rank;
    line.columns = columns.data();
    line.values_of_variables = checked("variables", variables, {batch, size_t(line.variables)});
    line.units = checked("units", units, {batch});
    line.derivatives = bounded("the number of derivatives", derivatives, 0, line.variables);
    if (!derivatives) return;
    line.in_columns = in_columns.data();
    line.values = values.data();
    line.in_variables = in_variables.data();
    line.in_log_unit = in_log_unit.data();
  }

  std::unique_ptr<Crossing> crossing() const override { return std::make_unique<tables::ByTable>(line); }

 private:
  const std::tuple<TableInput, Input<Scalar>, Input<Scalar>> inputs;
  tables::HalfLine line = {};
};

class Meeting {
 public:
  Output<Scalar> mantissa, log_volume;
  Output<double> size, rounding, doubt;

  Meeting(const Passage& left, const Passage& right, const MatricesInput& nominal_input, bool make_orthonormal)
      : mantissa(output<Scalar>({left.batch})),
        log_volume(output<Scalar>({left.batch})),
        size(output<double>({left.batch})),
        rounding(output<double>({left.batch})),
        doubt(output<double>({left.batch})),
        passages{&left, &right},
        nominal(checked(nominal_input, 1, left.batch, left.order)),
        make_orthonormal(make_orthonormal) {
    checked("the columns on the right", right.columns, {left.batch, left.order, left.rank});
  }

  void run(Team& team) {
    const size_t groups = Group::groups_in(nominal.batch);
    groups < 2 * team.threads ? half_by_half(team, groups) : group_by_group(team, groups);
  }

 private:
  static constexpr size_t RUN = 256 / LANES;  // of groups: a thread that keeps to one xi prepares a table only once

  struct Halves {
    std::unique_ptr<Crossing> crossings[2];
    Frames frames[2];
    Real log_volume;  // of the pairing
  };

  const Passage* const passages[2];
  const Matrices nominal;
  const bool make_orthonormal;

  void group_by_group(Team& team, size_t groups) {
    const bool is_tabulated = dynamic_cast<const Table*>(passages[0]);
    team.share(groups, is_tabulated ? RUN : 1, [&] {
      return [&, halves = Halves()](size_t number) mutable {
        const Group group = Group::number(number, nominal.batch);
        for (const int side : {0, 1}) carry(halves, group, side, team);
        pair_and_store(halves, group);
        for (const int side : {0, 1}) pull_back(halves, side, team);
      };
    });
  }

  void half_by_half(Team& team, size_t groups) {
    std::vector<Halves> halves(groups);
    auto group = [&](size_t number) { return Group::number(number, nominal.batch); };
    team.for_each(2 * groups, [&](size_t task) { carry(halves[task / 2], group(task / 2), task % 2, team); });
    for (size_t number = 0; number < groups; number++) pair_and_store(halves[number], group(number));
    if (passages[0]->has_gradient() || passages[1]->has_gradient())
      team.for_each(2 * groups, [&](size_t task) { pull_back(halves[task / 2], task % 2, team); });
  }

  void carry(Halves& halves, Group group, int side, Team& team) const {
    if (!halves.crossings[side]) halves.crossings[side] = passages[side]->crossing();
    halves.frames[side] = halves.crossings[side]->carry(group, team);
  }

  void pair_and_store(Halves& halves, Group group) {
    const auto& [left, right] = halves.frames;
    const Scale scale(GroupMatrices(nominal, group).at(), false);
    const Pairing found = pair(left.columns, right.columns, scale, make_orthonormal);
    halves.log_volume = found.log_volume;
    group.store(found.mantissa, mantissa.data());
    group.store(as_complex(found.log_volume) + left.log_volume + right.log_volume, log_volume.data());
    group.store(found.size, size.data());
    group.store(left.rounding + right.rounding, rounding.data());
    group.store(left.doubt + right.doubt, doubt.data());
  }

  void pull_back(Halves& halves, int side, Team& team) const {
    if (!passages[side]->has_gradient()) return;
    const Matrix& own = halves.frames[side].columns;
    pull_back_pairing(*halves.crossings[side], own, halves.frames[1 - side].columns, halves.log_volume, team);
  }
};
