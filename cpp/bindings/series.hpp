#pragma once

#include "bindings/convert.hpp"
#include "series/nulls.hpp"

namespace panelcraft::bindings {

// A test with its options. A bare std::function would be turned into a Python callable.
struct BoundTest {
  SeriesTest run;
};

inline Index trend_from(Index terms) { return size_from(terms, 0, 2); }

inline Shocks shocks_from(const std::string& name) { return named<Shocks>(name, {"normal", "by_date"}); }

inline const std::vector<Index>& unit_orders(const std::vector<Index>& orders, const SeriesPanel& panel) {
  require(Index(orders.size()) == panel.units(), "one order per unit is needed");
  return sizes_from(orders);
}

// Binds `name`(options, demeans), which makes the test.
template <class Options>
void def_test(py::module_& module, const char* name, Outcome (*test)(const SeriesPanel&, const Options&),
              Index fewest_variables) {
  const auto make = [=](const Options& options, bool demeans) {
    return BoundTest{[=](const SeriesPanel& panel) {
      require(panel.variables() >= fewest_variables, "the test needs more variables");
      return demeans ? test(panel.demeaned(), options) : test(panel, options);
    }};
  };
  module.def(name, make, "options"_a, "demeans"_a);
}

}  // namespace panelcraft::bindings
