#include "bindings/series.hpp"

#include "bindings/convert.hpp"
#include "series/factors.hpp"
#include "series/nulls.hpp"

namespace panelcraft::bindings {
namespace {

SeriesPanel series_panel(Matrix values, std::vector<Index> starts, std::vector<Index> firsts) {
  require(!firsts.empty() && starts.size() == firsts.size() + 1 && starts[0] == 0 &&
              starts.back() == values.rows() && values.cols() > 0,
          "the series do not match their starts");
  sizes_from(starts);
  sizes_from(firsts);
  for (std::size_t i = 0; i < firsts.size(); ++i)
    require(starts[i + 1] - starts[i] >= 3, "a series is too short");
  return {std::move(values), std::move(starts), std::move(firsts)};
}

UnitRootOptions unit_root_options(Index trend, const std::string& rule, const std::vector<Index>& lags,
                                  bool dfcor, bool is_robust, Index bandwidth, const std::string& convention,
                                  Index factors, Index max_factors) {
  UnitRootOptions options;
  options.trend = trend_from(trend);
  options.rule.kind = named<LagRule::Kind>(rule, {"given", "aic", "bic", "tstat"});
  options.rule.lags = sizes_from(lags);
  options.dfcor = dfcor;
  options.is_robust = is_robust;
  options.bandwidth = size_from(bandwidth, -1);
  options.convention = named<UnitRootOptions::Convention>(convention, {"table", "plm", "gretl"});
  options.factors = size_from(factors, -1);
  options.max_factors = size_from(max_factors);
  return options;
}

template <class Value>
py::dict dictionary(Named<Value> entries) {
  py::dict found;
  for (auto& [name, value] : entries) found[py::cast(name)] = std::move(value);
  return found;
}

py::dict unit_columns(const Outcome& outcome) {
  Named<Vector> columns;
  for (const std::string_view name : outcome.units.names) columns.emplace_back(name, outcome.by_unit(name));
  return dictionary(std::move(columns));
}

}  // namespace

void register_series(py::module_& module) {
  py::class_<SeriesPanel>(module, "SeriesPanel")
      .def(py::init(&series_panel), "values"_a, "starts"_a, "firsts"_a)
      .def("demeaned", [](const SeriesPanel& panel) { return panel.demeaned().values; });

  const Record outcome(module, "SeriesOutcome", {"values", "units", "details"});
  py::class_<BoundTest>(module, "SeriesTest")
      .def(
          "__call__",
          [outcome](const BoundTest& test, const SeriesPanel& panel) {
            Outcome found = without_gil([&] { return test.run(panel); });
            return outcome(dictionary(found.values), unit_columns(found),
                           dictionary(std::move(found.details)));
          },
          "panel"_a);

  py::class_<UnitRootOptions>(module, "UnitRootOptions")
      .def(py::init(&unit_root_options), "trend"_a, "rule"_a, "lags"_a, "dfcor"_a = true,
           "is_robust"_a = false, "bandwidth"_a = -1, "convention"_a = "table", "factors"_a = -1,
           "max_factors"_a = 0);
  def_test(module, "adf_test", unit_adf, 1);
  def_test(module, "levin_lin_test", levin_lin, 1);
  def_test(module, "llc_test", levin_lin_chu, 1);
  def_test(module, "breitung_test", breitung, 1);
  def_test(module, "hadri_test", hadri, 1);
  def_test(module, "cips_test", cips, 1);
  def_test(module, "chang_test", chang, 1);
  def_test(module, "panic_test", panic, 1);
  def_test(module, "chang_after_factors_test", chang_after_factors, 1);
  def_test(module, "chang_after_whitening_test", chang_after_whitening, 1);
  def_test(module, "stochastic_trends_test", stochastic_trends, 1);

  module.def(
      "bandwidth_or_default",
      [](Index bandwidth, Index periods) {
        return bandwidth_or_default(size_from(bandwidth, -1), size_from(periods));
      },
      "bandwidth"_a, "periods"_a);

  module.def(
      "adf_residuals",
      [](const SeriesPanel& panel, Index trend, const std::vector<Index>& lags) {
        return without_gil([&] { return adf_residuals(panel, trend_from(trend), unit_orders(lags, panel)); });
      },
      "panel"_a, "trend"_a, "lags"_a);

  py::class_<NullModel>(module, "NullModel")
      .def(
          "draw",
          [](const NullModel& null, std::uint64_t seed, std::uint64_t replication) {
            RandomStream random(seed, replication);
            SeriesPanel panel = null.shape();
            null.draw(random, panel);
            return panel.values;
          },
          "seed"_a, "replication"_a);
  py::class_<GaussianNull, NullModel>(module, "GaussianNull")
      .def(py::init<SeriesPanel, bool, double, double>(), "shape"_a, "cumulates"_a, "drift"_a, "curvature"_a);
  py::class_<SieveNull, NullModel>(module, "SieveNull")
      .def(py::init([](const SeriesPanel& panel, const std::vector<Index>& orders, bool is_stationary,
                       Index trend, const std::string& shocks) {
             return SieveNull(panel, unit_orders(orders, panel), is_stationary, trend_from(trend),
                              shocks_from(shocks));
           }),
           "panel"_a, "orders"_a, "is_stationary"_a, "trend"_a, "shocks"_a);

  py::class_<SeriesDraws, Statistic>(module, "SeriesDraws")
      .def(py::init([](const BoundTest& test, const NullModel& null, std::vector<std::string> names,
                       bool by_unit) { return SeriesDraws(test.run, null, std::move(names), by_unit); }),
           py::keep_alive<1, 3>(), "test"_a, "null"_a, "names"_a, "by_unit"_a);
}

}  // namespace panelcraft::bindings
