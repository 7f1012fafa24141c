#include "bindings/convert.hpp"
#include "bindings/series.hpp"
#include "cointegration/block_diagonal.hpp"
#include "cointegration/long_run_fits.hpp"
#include "cointegration/restricted.hpp"
#include "cointegration/westerlund.hpp"

namespace panelcraft::bindings {
namespace {

using Ends = std::pair<Index, Index>;

Range range_from(Ends ends) { return {size_from(ends.first), size_from(ends.second, ends.first)}; }

}  // namespace

void register_cointegration(py::module_& module) {
  py::class_<EquationOptions>(module, "EquationOptions")
      .def(py::init([](Index trend, Ends lags, Ends leads, Index bandwidth, bool follows_stata) {
             return EquationOptions{trend_from(trend), range_from(lags), range_from(leads),
                                    size_from(bandwidth, -1), follows_stata};
           }),
           "trend"_a, "lags"_a, "leads"_a, "bandwidth"_a, "follows_stata"_a);
  def_test(module, "kao_test", kao, 2);
  def_test(module, "pedroni_test", pedroni, 2);
  def_test(module, "westerlund_test", westerlund, 2);
  def_test(module, "fmols_test", fully_modified, 2);
  def_test(module, "dols_test", dynamic_ols, 2);

  py::class_<WesterlundNull, NullModel>(module, "WesterlundNull")
      .def(py::init([](const SeriesPanel& panel, Index trend, const std::vector<Index>& lags,
                       const std::vector<Index>& leads, const std::string& shocks) {
             return WesterlundNull(panel, trend_from(trend), unit_orders(lags, panel),
                                   unit_orders(leads, panel), shocks_from(shocks));
           }),
           "panel"_a, "trend"_a, "lags"_a, "leads"_a, "shocks"_a);

  py::class_<VecmShape>(module, "VecmShape")
      .def(py::init([](Index johansen_case, Index order) {
             return VecmShape{size_from(johansen_case, 1, 5), size_from(order, 1)};
           }),
           "case"_a, "order"_a);
  py::class_<VecmNull, NullModel>(module, "VecmNull")
      .def(py::init([](const SeriesPanel& panel, VecmShape shape, std::vector<Matrix> coefficients,
                       const std::string& shocks) {
             return VecmNull(panel, shape, std::move(coefficients), shocks_from(shocks));
           }),
           "panel"_a, "shape"_a, "coefficients"_a, "shocks"_a);
  module.def(
      "johansen_coefficients",
      [](const SeriesPanel& panel, VecmShape shape, Index rank) {
        return without_gil([&] { return johansen_coefficients(panel, shape, rank); });
      },
      "panel"_a, "shape"_a, "rank"_a);
  const Record by_rank(module, "RankStatistics", {"trace", "maxeig", "eigenvalues"});
  module.def(
      "rank_statistics",
      [by_rank](const SeriesPanel& panel, VecmShape shape) {
        RankStatistics found = without_gil([&] { return rank_statistics(panel, shape); });
        return by_rank(std::move(found.trace), std::move(found.maxeig), std::move(found.eigenvalues));
      },
      "panel"_a, "shape"_a);
  module.def(
      "johansen_test",
      [](VecmShape shape, Index rank) {
        size_from(rank);
        return BoundTest{[=](const SeriesPanel& panel) { return johansen(panel, shape, rank); }};
      },
      "shape"_a, "rank"_a);
  module.def(
      "groen_kleibergen_test",
      [](VecmShape shape, Index rank, const std::string& common, Index extra_starts, Index max_rounds,
         bool keeps_details) {
        sizes_from(std::array{rank, extra_starts, max_rounds});
        const Ties ties = named<Ties>(common, {"none", "beta", "all"});
        return BoundTest{[=](const SeriesPanel& panel) {
          return groen_kleibergen(panel, shape, rank, ties, extra_starts, max_rounds, keeps_details);
        }};
      },
      "shape"_a, "rank"_a, "common"_a, "extra_starts"_a, "max_rounds"_a, "keeps_details"_a);
  module.def(
      "larsson_lyhagen_test",
      [](Index units, VecmShape shape, Index rank, Index max_rounds) {
        sizes_from(std::array{units, rank, max_rounds});
        return BoundTest{[=](const SeriesPanel& system) {
          return larsson_lyhagen(system, units, shape, rank, max_rounds);
        }};
      },
      "units"_a, "shape"_a, "rank"_a, "max_rounds"_a);
}

}  // namespace panelcraft::bindings
