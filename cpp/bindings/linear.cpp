#include "bindings/convert.hpp"
#include "groups/sums.hpp"
#include "linear/cluster_leverage.hpp"
#include "linear/k_class.hpp"
#include "linear/long_run.hpp"
#include "linear/pairwise.hpp"
#include "linear/qr.hpp"
#include "linear/units.hpp"

namespace panelcraft::bindings {
namespace {

// X - D table
struct OwnedDeviations {
  OwnedDeviations(OwnedColumns x_in, std::vector<ComponentArgument> components_in, Doubles table_in)
      : x(std::move(x_in)),
        arguments(std::move(components_in)),
        components(components_from(arguments)),
        table(std::move(table_in)) {
    for (const Component& component : components)
      require(component.groups.rows == x.view.rows, "the codes and columns differ in length");
    require(table.ndim() == 2 && table.shape(0) == table_offsets(components).back() &&
                table.shape(1) == table_width(x.view.size()),
            "the table has the wrong shape");
  }

  Fitted fitted(Fingerprint* fingerprint) const { return {components, table.data(), fingerprint}; }

  OwnedColumns x;
  std::vector<ComponentArgument> arguments;
  std::vector<Component> components;
  Doubles table;
};

struct OwnedSparseEffects {
  std::vector<ComponentArgument> inside, others;
  Doubles inverse;
};

SparseEffects sparse_effects_from(const OwnedSparseEffects& argument, Index rows) {
  const auto& [inside, others, table] = argument;
  const auto inverse = table_of(table);
  SparseEffects effects{components_from(inside), components_from(others), inverse.data()};
  require(!others.empty() && inverse.rows() == inverse.cols(), "the inverse has the wrong shape");
  for (const Component& component : effects.inside)
    require(component.groups.rows == rows, "the codes and columns differ in length");
  for (const Component& component : effects.others)
    require(component.groups.rows == rows && component.groups.levels == inverse.rows(),
            "the effects do not fit their inverse");
  return effects;
}

}  // namespace

void register_linear(py::module_& module) {
  module.attr("DATA_PRECISION") = kDataPrecision;
  module.attr("TABLE_LANES") = table_width(1);

  module.def(
      "sums_of_squares",
      [](const OwnedColumns& x) { return without_gil([&] { return sums_of_squares(x.view); }); }, "x"_a);

  module.def(
      "multiply",
      [](const OwnedColumns& x, const Matrix& b, const OptionalDoubles& scale) {
        const double* factors = vector_of(scale, x.view.rows);
        ColumnMajor product({x.view.rows, b.cols()});
        double* out = product.mutable_data();
        without_gil([&] { multiply(x.view, b, factors, out); });
        return product;
      },
      "x"_a, "b"_a, "scale"_a);

  module.def(
      "multiply_by_level",
      [](const OwnedColumns& x, const OwnedGrouping& groups, const Doubles& table) {
        const auto coefficients = table_of(table);
        Doubles product(x.view.rows);
        double* out = product.mutable_data();
        without_gil([&] { multiply_by_level(x.view, groups.view, coefficients, out); });
        return product;
      },
      "x"_a, "groups"_a, "coefficients"_a);

  module.def(
      "squared_row_norms",
      [](const OwnedColumns& x, const Matrix& b) {
        Doubles norms(x.view.rows);
        double* out = norms.mutable_data();
        without_gil([&] { squared_row_norms(x.view, b, out); });
        return norms;
      },
      "x"_a, "b"_a);

  module.def(
      "triangular_factor",
      [](const OwnedColumns& x, const OptionalDoubles& weights) {
        const double* factors = vector_of(weights, x.view.rows);
        return without_gil([&] { return triangular_factor(x.view, factors); });
      },
      "x"_a, "weights"_a);

  const Record fingerprinted(module, "Fingerprinted", {"answer", "fingerprint"});
  const Record factored(module, "FactoredValues", {"values", "triangle"});
  py::class_<OwnedDeviations>(module, "Deviations")
      .def(py::init<OwnedColumns, std::vector<ComponentArgument>, Doubles>(), "x"_a, "components"_a,
           "table"_a)
      .def(
          "times",
          [fingerprinted](const OwnedDeviations& v, const Vector& combination) {
            Fingerprint seen{0};
            Doubles product(v.x.view.rows);
            double* out = product.mutable_data();
            without_gil([&] { write_deviations(v.x.view, v.fitted(&seen), &combination, out); });
            return fingerprinted(product, seen.load());
          },
          "combination"_a)
      .def("values",
           [fingerprinted](const OwnedDeviations& v) {
             Fingerprint seen{0};
             ColumnMajor values({v.x.view.rows, v.x.view.size()});
             double* out = values.mutable_data();
             without_gil([&] { write_deviations(v.x.view, v.fitted(&seen), nullptr, out); });
             return fingerprinted(values, seen.load());
           })
      .def(
          "triangle",
          [fingerprinted](const OwnedDeviations& v, const OptionalDoubles& weights) {
            Fingerprint seen{0};
            const double* factors = vector_of(weights, v.x.view.rows);
            Matrix r = without_gil([&] { return triangular_factor(v.x.view, factors, v.fitted(&seen)); });
            return fingerprinted(std::move(r), seen.load());
          },
          "weights"_a)
      .def(
          "values_and_triangle",
          [factored](const OwnedDeviations& v, const OptionalDoubles& weights) {
            const double* factors = vector_of(weights, v.x.view.rows);
            ColumnMajor values({v.x.view.rows, v.x.view.size()});
            double* out = values.mutable_data();
            Matrix r =
                without_gil([&] { return triangular_factor(v.x.view, factors, v.fitted(nullptr), out); });
            return factored(values, std::move(r));
          },
          "weights"_a)
      .def(
          "score_sums",
          [fingerprinted](const OwnedDeviations& v, const Vector& combination, const OwnedGrouping& groups,
                          const OptionalDoubles& weights) {
            Fingerprint seen{0};
            const double* factors = vector_of(weights, v.x.view.rows);
            RowMatrix sums = without_gil(
                [&] { return score_sums(v.x.view, v.fitted(&seen), combination, groups.view, factors); });
            return fingerprinted(std::move(sums), seen.load());
          },
          "combination"_a, "groups"_a, "weights"_a);

  module.def(
      "retriangulate", [](const Matrix& x) { return without_gil([&] { return triangular_factor(x); }); },
      "x"_a);

  module.def(
      "independent_columns",
      [](const Matrix& r, const Vector& noise) {
        return without_gil([&] { return independent_columns(r, noise); });
      },
      "r"_a, "noise"_a);

  module.def(
      "invert_triangle", [](const Matrix& r) { return without_gil([&] { return invert_triangle(r); }); },
      "r"_a);

  module.def(
      "bartlett_sum",
      [](const OwnedColumns& scores, const OwnedGrouping& entities, const Contiguous<std::int64_t>& positions,
         std::int64_t lags) {
        const auto* times = vector_of(positions, scores.view.rows);
        return without_gil([&] { return bartlett_sum(scores.view, entities.view, times, lags); });
      },
      "scores"_a, "entities"_a, "positions"_a, "lags"_a);

  const Record regressions(module, "UnitRegressions", {"params", "breads", "rss"});
  module.def(
      "unit_regressions",
      [regressions](const OwnedColumns& x, const OwnedGrouping& units, const OptionalDoubles& weights,
                    bool whole_breads) {
        const double* factors = vector_of(weights, x.view.rows);
        auto fits = without_gil([&] { return unit_regressions(x.view, units.view, factors, whole_breads); });
        return regressions(std::move(fits.params), std::move(fits.breads), std::move(fits.rss));
      },
      "x"_a, "units"_a, "weights"_a, "whole_breads"_a);

  module.def(
      "invert_each",
      [](const Doubles& table, const Matrix& shift) {
        const auto matrices = table_of(table);
        return without_gil([&] { return invert_each(matrices, shift); });
      },
      "matrices"_a, "shift"_a);

  const Record pair_sums(module, "PairSums", {"pairs", "correlations", "squares", "excess"});
  module.def(
      "pairwise_correlations",
      [pair_sums](const Doubles& values, const OwnedGrouping& units,
                  const Contiguous<std::int64_t>& periods) {
        const double* data = vector_of(values, units.view.rows);
        const auto* times = vector_of(periods, units.view.rows);
        const PairSums sums = without_gil([&] { return pairwise_correlations(data, units.view, times); });
        return pair_sums(sums.pairs, sums.correlations, sums.squares, sums.excess);
      },
      "values"_a, "units"_a, "periods"_a);

  const Record canonical(module, "CanonicalCorrelations", {"explained", "unexplained", "directions"});
  module.def(
      "canonical_correlations",
      [canonical](const Matrix& r, Index exogenous, Index instruments, Index count) {
        sizes_from(std::array{exogenous, instruments, count});
        Canonical found =
            without_gil([&] { return canonical_correlations(r, exogenous, instruments, count); });
        return canonical(std::move(found.explained), std::move(found.unexplained),
                         std::move(found.directions));
      },
      "r"_a, "exogenous"_a, "instruments"_a, "count"_a);

  py::class_<OwnedSparseEffects>(module, "CrossingEffects")
      .def(py::init<std::vector<ComponentArgument>, std::vector<ComponentArgument>, Doubles>(), "inside"_a,
           "others"_a, "inverse"_a);
  const Record adjustment(module, "ClusterAdjustment", {"values", "squares_alone"});
  module.def(
      "cluster_leverage",
      [adjustment](const OwnedColumns& basis, const OwnedGrouping& clusters, const OptionalDoubles& weights,
                   double power, const OwnedColumns& values,
                   const std::optional<OwnedSparseEffects>& sparse) {
        const double* factors = vector_of(weights, basis.view.rows);
        std::optional<SparseEffects> effects;
        if (sparse) effects = sparse_effects_from(*sparse, basis.view.rows);
        ColumnMajor adjusted({values.view.rows, values.view.size()});
        double* out = adjusted.mutable_data();
        Vector alone = without_gil([&] {
          return cluster_leverage(basis.view, effects ? &*effects : nullptr, clusters.view, factors, power,
                                  values.view, out);
        });
        return adjustment(adjusted, std::move(alone));
      },
      "basis"_a, "clusters"_a, "weights"_a, "power"_a, "values"_a, "sparse"_a);

  const Record k_class_fit(module, "KClassFit", {"params", "directions", "roots"});
  module.def(
      "k_class",
      [k_class_fit](const Matrix& r, Index exogenous, Index instruments, double kappa) {
        sizes_from(std::array{exogenous, instruments});
        KClass fit = without_gil([&] { return k_class(r, exogenous, instruments, kappa); });
        return k_class_fit(std::move(fit.params), std::move(fit.directions), std::move(fit.roots));
      },
      "r"_a, "exogenous"_a, "instruments"_a, "kappa"_a);
}

}  // namespace panelcraft::bindings
