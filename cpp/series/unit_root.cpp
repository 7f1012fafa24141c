#include "series/unit_root.hpp"

#include <cmath>

namespace panelcraft {
namespace {

using Convention = UnitRootOptions::Convention;

constexpr double kAdfCost = 150;

// Fills the units' first two columns.
std::vector<Adf> fit_units(const SeriesPanel& panel, const UnitRootOptions& options, Matrix& units) {
  std::vector<Adf> fits(panel.units());
  for_units(panel, kAdfCost, [&](Index i, Sweep& sweep) {
    const Series y = panel.series(i);
    fits[i] =
        fit_adf(y, options.trend, options.rule.choose(y, i, options.trend, options.dfcor, sweep), sweep);
    units(i, 0) = fits[i].t(options.dfcor);
    units(i, 1) = double(fits[i].lags);
  });
  return fits;
}

// The regression of e on v over all units.
struct Pooled {
  double ev = 0, vv = 0, ee = 0;

  void add(const Adf& fit, double weight) {
    ev += weight * fit.ev();
    vv += weight * fit.vv();
    ee += weight * fit.ee();
  }
  double slope() const { return ev / vv; }
  double rss() const { return ee - ev * slope(); }
};

// Columns [constant if asked, p lags of `changes`, the given number more], on the rows that have every lag.
Index load_lags(Sweep& sweep, const Vector& changes, Index lags, bool has_constant, Index more) {
  const Index n = changes.size() - lags, count = has_constant + lags;
  require(n > count + 1, "a series is too short for its lags");
  sweep.reset(n, count + more);
  set_deterministic(sweep, has_constant);
  for (Index j = 1; j <= lags; ++j) sweep[has_constant + j - 1] = changes.segment(lags - j, n);
  return count;
}

// Breitung's e and x, which are uncorrelated under the null, over the errors' deviation. False if there are
// no errors.
bool breitung_pair(const Series& y, Index trend, Index lags, Sweep& sweep, Eigen::Ref<Vector> e,
                   Eigen::Ref<Vector> x) {
  const Vector changes = differences(y);
  const Index count = load_lags(sweep, changes, lags, trend == 2, 2), n = sweep.rows();
  sweep[count] = changes.tail(n);
  sweep[count + 1] = y.segment(lags, n).array() - (trend ? y[lags] : 0);
  sweep.run(count);
  const Vector u = sweep[count] / std::sqrt(sweep.squares(count) / double(n - 1));
  if (trend < 2) {
    e = u;
    x = sweep[count + 1] / std::sqrt(sweep.squares(count) / double(n - 1));
  } else {
    const double total = u.sum();
    double before = 0;
    for (Index j = 0; j + 1 < n; before += u[j++]) {
      const double later = double(n - 1 - j);
      e[j] = std::sqrt(later / (later + 1)) * (u[j] - (total - before - u[j]) / later);
      x[j] = before;
    }
  }
  return !sweep.vanishes(count);
}

// The IV t-ratio with the instrument x exp(-c |x|), where x is the level less a fit to its own past.
double nonlinear_iv(const Series& y, Index trend, Index lags, Sweep& sweep) {
  const Vector raw = differences(y), changes = detrended(raw, trend == 2);
  if (!(changes.norm() > 1e-10 * raw.norm())) return kNaN;
  const Index count = load_lags(sweep, changes, lags, false, 3), n = sweep.rows();
  auto w = sweep[count], x = sweep[count + 1], f = sweep[count + 2];
  double sum = 0, moment = 0;
  for (Index t = 0; t < lags + n; ++t) {
    const double level = y[t] - (trend ? y[0] : 0), s = double(t + 1);
    sum += level;
    moment += s * level;
    if (t < lags) continue;
    x[t - lags] = level;
    if (trend == 1) x[t - lags] -= sum / s;
    if (trend == 2) x[t - lags] += (2 * sum - 6 * moment / (s + 1)) / s;
  }
  const double c = 3 / std::sqrt(double(n) * changes.squaredNorm() / double(changes.size()));
  w = changes.tail(n);
  f = x.array() * (c * (x.cwiseAbs().minCoeff() - x.array().abs())).exp();
  sweep.run(count);
  const double fx = sweep.dot(count + 1, count + 2), slope = sweep.dot(count, count + 2) / fx,
               rss = (w - slope * x).squaredNorm();
  if (sweep.vanishes(count) || sweep.vanishes(count + 2) || !(rss > 1e-20 * sweep.squares(count)))
    return kNaN;
  return slope * std::abs(fx) / std::sqrt(rss / double(n) * sweep.squares(count + 2));
}

}  // namespace

Outcome unit_adf(const SeriesPanel& panel, const UnitRootOptions& options) {
  Matrix units(panel.units(), 2);
  fit_units(panel, options, units);
  return {{{"t_bar", units.col(0).mean()}}, {{"stat", "lags"}, units}};
}

Outcome levin_lin(const SeriesPanel& panel, const UnitRootOptions& options) {
  Matrix units(panel.units(), 3);
  Pooled pooled;
  Index i = 0;
  for (const Adf& fit : fit_units(panel, options, units)) {
    pooled.add(fit, 1);
    units(i++, 2) = fit.variance(true);
  }
  const double variance = pooled.rss() / double(panel.values.rows() - panel.units());
  return {{{"slope", pooled.slope()}, {"t", pooled.slope() * std::sqrt(pooled.vv / variance)}},
          {{"stat", "lags", "variance"}, units}};
}

Outcome levin_lin_chu(const SeriesPanel& panel, const UnitRootOptions& options) {
  panel.require_balance();
  Matrix units(panel.units(), 3);
  const std::vector<Adf> fits = fit_units(panel, options, units);
  const double periods = double(panel.length(0)), usable = periods - units.col(1).mean() - 1,
               rows = usable * double(panel.units());
  const double rule = 3.21 * std::cbrt(options.convention == Convention::plm ? periods : usable);
  const double fallback =
      options.convention == Convention::gretl ? std::max(0.0, std::min(rule, usable - 3)) : std::round(rule);
  const Index bandwidth = options.bandwidth >= 0 ? options.bandwidth : Index(fallback);
  const Index removed =
      options.convention == Convention::table ? std::max<Index>(options.trend - 1, 0) : options.trend;
  for_units(panel, 2.0 * double(bandwidth), [&](Index i, Sweep&) {
    units(i, 2) = std::sqrt(long_run_variance(detrended(differences(panel.series(i)), removed), bandwidth) /
                            fits[i].variance(options.dfcor));
  });
  Pooled pooled;
  for (const Adf& fit : fits) pooled.add(fit, 1 / fit.variance(options.dfcor));
  const double error = std::sqrt(pooled.rss() / (rows - options.dfcor) / pooled.vv),
               variance = pooled.rss() / rows;
  return {{{"t", pooled.slope() / error},
           {"mean_factor", rows * units.col(2).mean() * error / variance},
           {"usable_periods", usable},
           {"bandwidth", double(bandwidth)}},
          {{"stat", "lags", "deviation_ratio"}, units}};
}

Outcome breitung(const SeriesPanel& panel, const UnitRootOptions& options) {
  panel.require_balance();
  const Index lags = options.rule.choose_common(panel, options.trend, options.dfcor),
              n = panel.length(0) - lags - 1 - (options.trend == 2);
  require(n > 0, "a series is too short for its lags");
  Matrix e(n, panel.units()), x(n, panel.units()), units(panel.units(), 2);
  for_units(panel, kAdfCost, [&](Index i, Sweep& sweep) {
    if (!breitung_pair(panel.series(i), options.trend, lags, sweep, e.col(i), x.col(i)))
      e.col(i).setConstant(kNaN);
    units.row(i) << e.col(i).dot(x.col(i)) / x.col(i).norm(), double(lags);
  });
  const double numerator = e.cwiseProduct(x).sum();
  if (!options.is_robust) return {{{"lambda", numerator / x.norm()}}, {{"stat", "lags"}, units}};
  // n sum_j x_j' O x_j, through the smaller products
  const double spread = n < panel.units() ? product(x, Matrix(e.transpose())).squaredNorm()
                                          : cross(e, e).cwiseProduct(cross(x, x)).sum();
  return {{{"lambda", numerator / std::sqrt(spread / double(n))}}, {{"stat", "lags"}, units}};
}

Outcome hadri(const SeriesPanel& panel, const UnitRootOptions& options) {
  Matrix units(panel.units(), 4);
  for_units(panel, 20, [&](Index i, Sweep&) {
    const Vector e = detrended(panel.series(i), options.trend);
    const double periods = double(e.size());
    double sum = 0, squares = 0;
    for (const double value : e) {
      sum += value;
      squares += sum * sum;
    }
    double variance = long_run_variance(e, options.bandwidth) *
                      (options.dfcor ? periods / (periods - double(options.trend)) : 1);
    if (!(e.norm() > 1e-10 * panel.series(i).norm())) variance = kNaN;
    units.row(i) << squares / (periods * periods) / variance, 0, squares / (periods * periods), variance;
  });
  return {{{"mean_lm", units.col(0).mean()}, {"pooled_lm", units.col(2).sum() / units.col(3).sum()}},
          {{"stat", "lags", "numerator", "variance"}, units}};
}

Outcome cips(const SeriesPanel& panel, const UnitRootOptions& options) {
  constexpr double kLowest[] = {-6.12, -6.19, -6.42}, kHighest[] = {4.16, 2.61, 1.70};
  panel.require_balance();
  const Index lags = options.rule.choose_common(panel, options.trend, true);
  const Vector average = panel.period_means().col(0);
  Matrix units(panel.units(), 2);
  for_units(panel, kAdfCost, [&](Index i, Sweep& sweep) {
    units.row(i) << fit_adf(panel.series(i), options.trend, lags, sweep, &average).t(true), double(lags);
  });
  const double mean = units.col(0).mean();
  const double truncated =
      units.col(0).cwiseMax(kLowest[options.trend]).cwiseMin(kHighest[options.trend]).mean();
  return {{{"t_bar", mean}, {"truncated_t_bar", std::isnan(mean) ? mean : truncated}},
          {{"stat", "lags"}, units}};
}

Outcome chang(const SeriesPanel& panel, const UnitRootOptions& options) {
  Matrix units(panel.units(), 2);
  for_units(panel, kAdfCost, [&](Index i, Sweep& sweep) {
    const Index lags = options.rule.choose(panel.series(i), i, options.trend, options.dfcor, sweep);
    units.row(i) << nonlinear_iv(panel.series(i), options.trend, lags, sweep), double(lags);
  });
  return {{{"s_n", units.col(0).sum() / std::sqrt(double(panel.units()))}}, {{"stat", "lags"}, units}};
}

}  // namespace panelcraft
