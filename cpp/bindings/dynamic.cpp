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
  using Rows = std::tuple<Integers, Integers, Matrix>;
  using Units = const Contiguous<Code>&;
  py::class_<DynamicMoments>(module, "DynamicMoments")
      .def(py::init([](Rows rows, Rows history, Index regressors,
                       const std::vector<std::array<Index, 4>>& columns, std::vector<Index> transformed,
                       std::vector<Index> in_levels, bool is_orthogonal,
                       const std::vector<Index>& dummy_periods) {
        const auto unpack = [](Rows& given) {
          return UnitRows{copied<Index>(std::get<0>(given)), copied<Index>(std::get<1>(given)),
                          std::move(std::get<2>(given))};
        };
        std::vector<LaggedInstrument> lagged;
        for (const auto& column : columns)
          lagged.push_back(
              {column[0], size_from(column[1], -INT32_MAX), size_from(column[2], -1), column[3] != 0});
        return DynamicMoments(unpack(rows), unpack(history), regressors, std::move(lagged),
                              std::move(transformed), std::move(in_levels), is_orthogonal, dummy_periods);
      }))
      .def("triangle",
           [](const DynamicMoments& moments, Units units) {
             return without_gil([&] { return moments.triangle(copied<Code>(units)); });
           })
      .def("scores",
           [](const DynamicMoments& moments, Units units, const Vector& b) {
             return without_gil([&] { return moments.scores(copied<Code>(units), b); });
           })
      .def("derivatives",
           [](const DynamicMoments& moments, Units units, const Vector& factors, const Vector& u) {
             return without_gil([&] { return moments.derivatives(copied<Code>(units), factors, u); });
           });
}

}  // namespace panelcraft::bindings
