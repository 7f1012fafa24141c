#include "bindings/convert.hpp"
#include "control/estimator.hpp"
#include "control/selection.hpp"
#include "control/strength.hpp"

namespace panelcraft::bindings {
namespace {

constexpr Index kMostPeriods = Index{1} << 61;

struct OwnedPanel {
  ColumnMajor values;
  ControlPanel view;
};

OwnedPanel panel_of(ColumnMajor values, Index exogenous, Index pool, Index endogenous,
                    std::vector<Index> starts, const Contiguous<std::int64_t>& positions) {
  sizes_from(std::array{exogenous, pool, endogenous});
  require(values.ndim() == 2 && endogenous > 0 && values.shape(1) == exogenous + pool + endogenous + 1 &&
              starts.size() > 1 && starts[0] == 0 && starts.back() == values.shape(0),
          "the panel's sizes do not match");
  const std::int64_t* first = vector_of(positions, values.shape(0));
  sizes_from(starts);
  require(std::adjacent_find(starts.begin(), starts.end(), std::greater_equal<>()) == starts.end(),
          "a unit has no rows");
  for (std::size_t unit = 0; unit + 1 < starts.size(); ++unit) {
    Index least = -kMostPeriods;
    for (Index row = starts[unit]; row < starts[unit + 1]; ++row)
      least = size_from(first[row], least, kMostPeriods) + 1;
  }
  return {values,
          {values.data(), exogenous, pool, endogenous, std::move(starts), {first, first + values.shape(0)}}};
}

// Every use checks again, since the instruments may have been made for another panel.
const Instruments& suited(const Instruments& given, const ControlPanel& panel) {
  const Index stages = panel.units() * panel.endogenous;
  const auto has_shape = [](const auto& table, Index rows, Index columns) {
    return table.rows() == rows && table.cols() == columns;
  };
  require(has_shape(given.selected, stages, panel.pool) && has_shape(given.scales, stages, panel.pool) &&
              given.penalties.size() == stages &&
              has_shape(given.common, panel.exogenous, panel.endogenous) &&
              (!given.is_cross_fitted() || (given.uses_index.size() == panel.units() &&
                                            has_shape(given.index, panel.rows(), panel.endogenous))),
          "the instruments do not suit the panel");
  return given;
}

Instruments instruments_of(const OwnedPanel& panel, RowMatrix selected, Vector uses_index, Matrix index,
                           Vector penalties, RowMatrix scales, Matrix common) {
  if (!common.size()) common.setZero(panel.view.exogenous, panel.view.endogenous);
  Instruments made{std::move(selected),  std::move(uses_index), std::move(index),
                   std::move(penalties), std::move(scales),     std::move(common)};
  suited(made, panel.view);
  return made;
}

}  // namespace

void register_control(py::module_& module) {
  py::class_<OwnedPanel>(module, "ControlData")
      .def(py::init(&panel_of), "values"_a, "exogenous"_a, "pool"_a, "endogenous"_a, "starts"_a,
           "positions"_a);
  py::class_<Instruments>(module, "InstrumentTables")
      .def(py::init(&instruments_of), "panel"_a, "selected"_a, "uses_index"_a, "index_values"_a,
           "penalties"_a, "scales"_a, "common"_a);
  py::class_<ControlOptions>(module, "ControlSettings")
      .def(py::init([](const std::string& method, Index degree, Index lag, int shape, double bandwidth_factor,
                       double bandwidth, double density_bandwidth, const std::string& correction,
                       bool is_pooled, bool refits) {
             const Removal removal{named<Removal::Method>(method, {"kernel", "penner", "series"}),
                                   size_from(degree, 1),
                                   size_from(lag, 1),
                                   shape_at(shape),
                                   bandwidth_factor,
                                   bandwidth,
                                   density_bandwidth};
             return ControlOptions{
                 removal, named<ControlOptions::Correction>(correction, {"none", "estimates", "moments"}),
                 is_pooled, refits};
           }),
           "method"_a, "degree"_a, "lag"_a, "shape"_a, "bandwidth_factor"_a, "bandwidth"_a,
           "density_bandwidth"_a, "correction"_a, "is_pooled"_a, "refits"_a);

  const Record selection(module, "InstrumentSelection",
                         {"selected", "uses_index", "index_values", "penalties", "scales", "common"});
  module.def(
      "select_instruments",
      [selection](const OwnedPanel& panel, const LassoRule& rule, double epsilon, bool is_pooled,
                  bool cross_fits) {
        Instruments found = without_gil(
            [&] { return select_instruments(panel.view, {rule, epsilon, is_pooled, cross_fits}); });
        return selection(found.selected, found.uses_index, found.index, found.penalties, found.scales,
                         found.common);
      },
      "panel"_a, "rule"_a, "epsilon"_a, "is_pooled"_a, "cross_fits"_a);

  const Record strength(module, "Strength",
                        {"in_levels", "in_differences", "in_halves", "instruments", "df", "signal", "noise",
                         "best_share", "persistence"});
  module.def(
      "first_stage_strength",
      [strength](const OwnedPanel& panel, const Instruments& instruments, Index lag) {
        const Strength s = without_gil([&] {
          return first_stage_strength(panel.view, suited(instruments, panel.view), size_from(lag, 1));
        });
        return strength(s.in_levels, s.in_differences, s.in_halves, s.instruments, s.df, s.signal, s.noise,
                        s.best_share, s.persistence);
      },
      "panel"_a, "instruments"_a, "lag"_a);

  const Record control_fit(module, "ControlFit",
                           {"problems", "estimates", "controls", "ratios", "trimmed", "products", "basis"});
  module.def(
      "fit_control",
      [control_fit](const OwnedPanel& panel, const Instruments& instruments, const ControlOptions& options) {
        ControlFit fit =
            without_gil([&] { return fit_control(panel.view, suited(instruments, panel.view), options); });
        return control_fit(to_array(fit.problems), std::move(fit.estimates), std::move(fit.details.controls),
                           std::move(fit.details.ratios), std::move(fit.details.trimmed),
                           std::move(fit.products), std::move(fit.basis));
      },
      "panel"_a, "instruments"_a, "options"_a);

  module.def(
      "control_functions",
      [](const OwnedPanel& panel, const Matrix& controls, const Vector& slopes,
         const ControlOptions& options) {
        return without_gil([&] { return control_functions(panel.view, controls, slopes, options.removal); });
      },
      "panel"_a, "controls"_a, "slopes"_a, "options"_a);

  py::class_<ControlDraws, Statistic>(module, "ControlDraws")
      .def(py::init([](const OwnedPanel& panel, const Instruments& instruments, const ControlOptions& options,
                       RowMatrix products, Matrix basis, const OwnedGrouping& members, bool by_period) {
             const Code* codes = members.view.codes;
             return ControlDraws(panel.view, suited(instruments, panel.view), options, std::move(products),
                                 std::move(basis), {codes, codes + members.view.rows}, by_period);
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), "panel"_a, "instruments"_a, "options"_a,
           "products"_a, "basis"_a, "members"_a, "by_period"_a);
}

}  // namespace panelcraft::bindings
