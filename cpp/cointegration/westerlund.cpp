#include "cointegration/westerlund.hpp"

#include <cmath>
#include <numeric>

namespace panelcraft {
namespace {

// The columns are [deterministic, dy lags, dx leads and lags, then with levels x and y lagged, dy].
bool fit_equation(const MatrixView& unit, Index trend, Orders orders, Orders span, bool has_levels,
                  Sweep& sweep) {
  const LeadLagDesign design(unit, orders, span);
  const Index levels = trend + orders.lags + design.changes(),
              count = levels + (has_levels ? unit.cols() : 0);
  sweep.reset(design.rows(), count + 1);
  set_deterministic(sweep, trend);
  for (Index j = 1; j <= orders.lags; ++j) sweep[trend + j - 1] = design.change(0, j);
  design.set_changes(sweep, trend + orders.lags);
  for (Index v = 0; v < unit.cols() && has_levels; ++v) sweep[count - 1 - v] = design.level(v, 1);
  sweep[count] = design.change(0, 0);
  sweep.run(count);
  return sweep.rank() == count && design.rows() > count && !sweep.vanishes(count);
}

struct Adjustment {
  double speed = kNaN, level_squares = kNaN, variance = kNaN, df = kNaN;
  double long_run = kNaN;  // Westerlund's alpha(1)
};

Adjustment adjustment(const MatrixView& unit, const EquationOptions& options, Orders orders, Sweep& sweep) {
  if (!fit_equation(unit, options.trend, orders, orders, true, sweep)) return {};
  const Index count = sweep.columns() - 1, trend = options.trend;
  Vector b(count);
  sweep.solve(count, count, b.data());
  const LeadLagDesign all(unit, {}, {orders.lags, 0});  // with the rows that the leads used up
  Vector u = all.change(0, 0).array() - (trend ? b[0] : 0);
  if (trend == 2) u -= b[1] * Vector::LinSpaced(u.size(), 0, double(u.size() - 1));
  for (Index j = 1; j <= orders.lags; ++j) u -= b[trend + j - 1] * all.change(0, j);
  for (Index v = 0; v < unit.cols(); ++v) u -= b[count - 1 - v] * all.level(v, 1);
  const Index bandwidth = bandwidth_or_default(options.bandwidth, unit.rows());
  const double ratio = long_run_variance(detrended(u, trend == 2 && !options.follows_stata), bandwidth) /
                       long_run_variance(detrended(differences(unit.col(0)), trend == 2), bandwidth);
  const double df = double(sweep.rows() - count);
  return {b[count - 1], std::pow(sweep.r(count - 1, count - 1), 2), sweep.squares(count) / df, df,
          std::sqrt(ratio)};
}

Index largest(const std::vector<Index>& values) {
  return std::accumulate(values.begin(), values.end(), Index(0),
                         [](Index a, Index b) { return std::max(a, b); });
}

}  // namespace

Outcome westerlund(const SeriesPanel& panel, const EquationOptions& options) {
  panel.require_balance();
  Matrix units(panel.units(), 4);
  std::vector<Adjustment> fits(panel.units());
  double scaled_speeds = 0;
  for_units(panel, 400, [&](Index i, Sweep& sweep) {
    const MatrixView unit = panel.unit(i);
    const Orders orders = choose_orders(options, options.follows_stata, sweep, [&](Orders own, Orders span) {
      return fit_equation(unit, options.trend, own, span, true, sweep);
    });
    const Adjustment& fit = fits[i] = adjustment(unit, options, orders, sweep);
    units.row(i) << fit.speed / std::sqrt(fit.variance / fit.level_squares), double(orders.lags),
        double(orders.leads), fit.speed;
  });
  for (const Adjustment& fit : fits) scaled_speeds += fit.df * fit.speed / fit.long_run;

  const Orders common{Index(units.col(1).sum()) / panel.units(), Index(units.col(2).sum()) / panel.units()};
  for_units(panel, 200, [&](Index i, Sweep& sweep) {
    if (units(i, 1) != double(common.lags) || units(i, 2) != double(common.leads))
      fits[i] = adjustment(panel.unit(i), options, common, sweep);
  });
  double weighted = 0, squares = 0, variances = 0;
  for (const Adjustment& fit : fits) {
    weighted += fit.level_squares * fit.speed / fit.long_run;
    squares += fit.level_squares;
    variances += fit.variance / (fit.long_run * fit.long_run);
  }
  const double count = double(panel.units()), speed = weighted / squares;
  return {{{"Gt", units.col(0).mean()},
           {"Ga", scaled_speeds / count},
           {"Pt", speed * std::sqrt(squares / (variances / count))},
           {"Pa", fits[0].df * speed}},
          {{"t", "lags", "leads", "adjustment"}, units}};
}

WesterlundNull::WesterlundNull(const SeriesPanel& panel, Index trend, const std::vector<Index>& lags,
                               const std::vector<Index>& leads, Shocks shocks)
    : NullModel(panel),
      largest_{largest(lags), largest(leads)},
      dates_(panel, std::vector<Index>(panel.units(), largest_.lags + 1), largest_.leads),
      units_(panel.units()) {
  panel.require_balance();
  require(shocks == Shocks::by_date, "this model draws its residuals by date");
  const Index constant = trend == 2;
  for_units(panel, 200, [&](Index i, Sweep& sweep) {
    const MatrixView values = panel.unit(i);
    Unit& unit = units_[i];
    unit.orders = {lags.at(i), leads.at(i)};
    fit_equation(values, constant, unit.orders, unit.orders, false, sweep);
    const Index count = sweep.columns() - 1;
    Vector b(count);
    sweep.solve(count, count, b.data());
    unit.own_lags = b.segment(constant, lags[i]);
    unit.on_changes = b.tail(count - constant - lags[i]);
    const LeadLagDesign common(values, {}, largest_);
    unit.shocks.resize(dates_.count, values.cols());
    unit.shocks.col(0) = detrended(sweep[count].segment(largest_.lags - lags[i], dates_.count), 1);
    for (Index v = 1; v < values.cols(); ++v) unit.shocks.col(v) = detrended(common.change(v, 0), 1);
  });
}

void WesterlundNull::draw(RandomStream& random, SeriesPanel& out) const {
  const Index periods = out.length(0), length = kBurnIn + periods;
  const std::vector<Code> dates = dates_.draw(random, length + largest_.lags + largest_.leads);
  Matrix drawn(Index(dates.size()), out.variables());
  for (Index i = 0; i < out.units(); ++i) {
    const Unit& unit = units_[i];
    for (Index v = 0; v < drawn.cols(); ++v) {
      for (Index t = 0; t < drawn.rows(); ++t) drawn(t, v) = unit.shocks(dates[t], v);
    }
    auto dy = drawn.col(0).segment(largest_.lags, length);
    Index at = 0;
    for (Index lag = -unit.orders.leads; lag <= unit.orders.lags; ++lag) {
      for (Index v = 1; v < drawn.cols(); ++v)
        dy += unit.on_changes[at++] * drawn.col(v).segment(largest_.lags - lag, length);
    }
    run_autoregression(unit.own_lags, dy);
    for (Index v = 0; v < drawn.cols(); ++v) {
      const double* changes = drawn.col(v).data() + largest_.lags + kBurnIn;
      std::partial_sum(changes, changes + periods, out.unit(i).col(v).data());
    }
  }
}

}  // namespace panelcraft
