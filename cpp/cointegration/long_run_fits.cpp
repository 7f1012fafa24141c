#include "cointegration/long_run_fits.hpp"

#include "cointegration/leads_and_lags.hpp"
#include "linear/qr.hpp"

namespace panelcraft {
namespace {

// Each unit's [variance, lags, leads, R, z].
Matrix unknown_units(const SeriesPanel& panel) {
  return Matrix::Constant(panel.units(), 3 + panel.variables() * (panel.variables() - 1), kNaN);
}

Outcome named_outcome(const Matrix& units, Index m) {
  return {{},
          {{"variance", "lags", "leads"}, units.leftCols(3)},
          {{"triangles", units.middleCols(3, m * m)}, {"targets", units.rightCols(m)}}};
}

// [R, z] for the sweep's last m regressors.
Matrix slope_block(const Sweep& sweep, Index m) { return sweep.triangle().bottomRightCorner(m, m + 1); }

bool fit_dynamic(const MatrixView& unit, Index trend, Orders orders, Orders span, Sweep& sweep) {
  const LeadLagDesign design(unit, orders, span);
  const Index first = trend + design.changes(), count = first + design.regressors();
  sweep.reset(design.rows(), count + 1);
  set_deterministic(sweep, trend);
  design.set_changes(sweep, trend);
  for (Index v = 0; v < unit.cols(); ++v) sweep[v ? first + v - 1 : count] = design.level(v, 0);
  sweep.run(count);
  return sweep.rank() == count && design.rows() > count && !sweep.vanishes(count);
}

}  // namespace

Outcome fully_modified(const SeriesPanel& panel, const EquationOptions& options) {
  Matrix units = unknown_units(panel);
  for_units(panel, 200, [&](Index i, Sweep& sweep) {
    const MatrixView unit = panel.unit(i);
    const Index n = unit.rows() - 1, m = unit.cols() - 1;
    if (!regress_levels(unit, options.trend, sweep)) return;
    Matrix w(n, 1 + m), adjusted = unit.bottomRows(n);
    w.col(0) = sweep[sweep.columns() - 1].tail(n);
    for (Index v = 1; v <= m; ++v) w.col(v) = differences(detrended(unit.col(v), options.trend));
    const LongRun long_run(w, bandwidth_or_default(options.bandwidth, n + 1));
    const Matrix omega = long_run.two_sided();
    const auto of_regressors = PositiveDefinite::of(omega.bottomRightCorner(m, m));
    if (!of_regressors) return;
    const Vector g = of_regressors->solve(omega.col(0).tail(m));
    adjusted.col(0) -= product(w.rightCols(m), g);
    if (!regress_levels(adjusted, options.trend, sweep)) return;
    Matrix block = slope_block(sweep, m);
    const Vector bias =
        long_run.one_sided.col(0).tail(m) - product(long_run.one_sided.bottomRightCorner(m, m), g);
    block.col(m) -= double(n) * cross(invert_triangle(block.leftCols(m)), bias);
    units.row(i) << conditional_variance(omega), 0, 0, block.reshaped().transpose();
  });
  return named_outcome(units, panel.variables() - 1);
}

Outcome dynamic_ols(const SeriesPanel& panel, const EquationOptions& options) {
  Matrix units = unknown_units(panel);
  for_units(panel, 400, [&](Index i, Sweep& sweep) {
    const MatrixView unit = panel.unit(i);
    const auto fit = [&](Orders own, Orders span) {
      return fit_dynamic(unit, options.trend, own, span, sweep);
    };
    const Orders orders = choose_orders(options, false, sweep, fit);
    if (!fit(orders, orders)) return;
    const double variance =
        long_run_variance(sweep[sweep.columns() - 1], bandwidth_or_default(options.bandwidth, unit.rows()));
    units.row(i) << variance, double(orders.lags), double(orders.leads),
        slope_block(sweep, unit.cols() - 1).reshaped().transpose();
  });
  return named_outcome(units, panel.variables() - 1);
}

}  // namespace panelcraft
