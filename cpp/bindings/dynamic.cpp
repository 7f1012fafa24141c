#include "bindings/convert.hpp"
#include "dynamic/moments.hpp"

namespace panelcraft::bindings {
namespace {

template <class To, class From>
std::vector<To> copied(const Contiguous<From>& array) {
  const From* values = vector_of(array, array.size());
  return {values, values + array.size()};
}

}  // namespace

void register_dynamic(py::module_& module) {
  using Integers = Contiguous<std::int64_t>;
  using Units = const Contiguous<Code>&;
  py::class_<LaggedInstrument>(module, "LaggedInstrument")
      .def(py::init([](Index variable, Index lag, Index period, bool in_levels) {
             return LaggedInstrument{variable, size_from(lag, -INT32_MAX), size_from(period, -1), in_levels};
           }),
           "variable"_a, "lag"_a, "period"_a, "in_levels"_a);

  const Record derivatives(module, "MomentDerivatives", {"total", "along"});
  py::class_<DynamicMoments>(module, "DynamicMoments")
      .def(py::init([](const Integers& starts, const Integers& periods, Matrix values,
                       const Integers& history_starts, const Integers& history_periods, Matrix history_values,
                       Index regressors, std::vector<LaggedInstrument> lagged, std::vector<Index> transformed,
                       std::vector<Index> in_levels, bool is_orthogonal,
                       const std::vector<Index>& dummy_periods) {
             UnitRows rows{copied<Index>(starts), copied<Index>(periods), std::move(values)};
             UnitRows history{copied<Index>(history_starts), copied<Index>(history_periods),
                              std::move(history_values)};
             return DynamicMoments(std::move(rows), std::move(history), regressors, std::move(lagged),
                                   std::move(transformed), std::move(in_levels), is_orthogonal,
                                   dummy_periods);
           }),
           "starts"_a, "periods"_a, "values"_a, "history_starts"_a, "history_periods"_a, "history_values"_a,
           "regressors"_a, "lagged"_a, "transformed"_a, "in_levels"_a, "is_orthogonal"_a, "dummy_periods"_a)
      .def(
          "triangle",
          [](const DynamicMoments& moments, Units units) {
            return without_gil([&] { return moments.triangle(copied<Code>(units)); });
          },
          "units"_a)
      .def(
          "scores",
          [](const DynamicMoments& moments, Units units, const Vector& b) {
            return without_gil([&] { return moments.scores(copied<Code>(units), b); });
          },
          "units"_a, "b"_a)
      .def(
          "derivatives",
          [derivatives](const DynamicMoments& moments, Units units, const Vector& factors, const Vector& u) {
            auto [total, along] =
                without_gil([&] { return moments.derivatives(copied<Code>(units), factors, u); });
            return derivatives(std::move(total), std::move(along));
          },
          "units"_a, "factors"_a, "u"_a);
}

}  // namespace panelcraft::bindings
