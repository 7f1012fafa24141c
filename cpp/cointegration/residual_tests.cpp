#include "cointegration/residual_tests.hpp"

#include <cmath>

#include "series/adf.hpp"

namespace panelcraft {
namespace {

Matrix centred(const Matrix& x) { return x.rowwise() - x.colwise().mean(); }

// The residuals of the within regression on each unit's last `rows` periods, as periods x units.
Matrix within_residuals(const SeriesPanel& panel, Index rows, Sweep& sweep) {
  const Index count = panel.variables() - 1;
  sweep.reset(rows * panel.units(), count + 1);
  for (Index i = 0; i < panel.units(); ++i) {
    for (Index v = 0; v <= count; ++v)
      sweep[v ? v - 1 : count].segment(i * rows, rows) = detrended(panel.unit(i).col(v).tail(rows), 1);
  }
  sweep.run(count);
  return sweep[count].reshaped(rows, panel.units());
}

// One ADF regression for all units, without deterministic terms. The columns are [level, lags, change].
void load_pooled_adf(const Matrix& e, Index lags, bool level_is_last, Sweep& sweep) {
  const Index n = e.rows() - lags - 1;
  require(n > 1, "a series is too short for its lags");
  const Matrix changes = column_differences(e);
  sweep.reset(n * e.cols(), lags + 2);
  const auto set = [&](Index column, const MatrixView& block) {
    Eigen::Map<Matrix>(sweep.data(column), n, e.cols()) = block;
  };
  set(level_is_last ? lags : 0, e.middleRows(lags, n));
  set(lags + 1, changes.bottomRows(n));
  for (Index j = 1; j <= lags; ++j) set(j - level_is_last, changes.middleRows(lags - j, n));
  sweep.run(lags + 1);
}

Index pooled_lags(const Matrix& e, Range range, Sweep& sweep) {
  if (range.low == range.high) return range.low;
  load_pooled_adf(e, range.high, false, sweep);
  const Index last = range.high + 1;
  const auto score = [&](Index p) {
    return double(sweep.rows()) * std::log(sweep.squares(last) + sweep.explained(p + 1, last, last)) +
           2 * double(p);
  };
  Index best = range.low;
  for (Index p = best + 1; p <= range.high; ++p) best = score(p) < score(best) ? p : best;
  return best;
}

// Kao's q: the ratio of the short-run to the long-run variance of dy given dx.
double variance_ratio(const SeriesPanel& panel, const EquationOptions& options) {
  const Index n = panel.length(0) - 1, k = panel.variables();
  Vector roots = Vector::Ones(k);
  for (Index v = 0; v < k && options.follows_stata; ++v) {
    const Eigen::Map<const Matrix> wide(panel.values.col(v).data(), n + 1, panel.units());
    roots[v] = wide.topRows(n).cwiseProduct(wide.bottomRows(n)).sum() / wide.topRows(n).squaredNorm();
  }
  Matrix short_run = Matrix::Zero(k, k), long_run = short_run;
  for (Index i = 0; i < panel.units(); ++i) {
    const Matrix w = panel.unit(i).bottomRows(n) - panel.unit(i).topRows(n) * roots.asDiagonal();
    const LongRun own(options.follows_stata ? centred(w) : w, bandwidth_or_default(options.bandwidth, n + 1));
    short_run += own.short_run;
    long_run += own.two_sided();
  }
  return conditional_variance(short_run) / conditional_variance(long_run);
}

}  // namespace

bool regress_levels(const MatrixView& unit, Index trend, Sweep& sweep) {
  const Index count = trend + unit.cols() - 1;
  sweep.reset(unit.rows(), count + 1);
  set_deterministic(sweep, trend);
  for (Index v = 0; v < unit.cols(); ++v) sweep[v ? trend + v - 1 : count] = unit.col(v);
  sweep.run(count);
  return sweep.rank() == count && !sweep.vanishes(count);
}

Outcome kao(const SeriesPanel& panel, const EquationOptions& options) {
  panel.require_balance();
  Matrix units(panel.units(), 1);
  for_units(panel, 50, [&](Index i, Sweep& sweep) {
    units(i, 0) = regress_levels(panel.unit(i), 1, sweep)
                      ? sweep.squares(sweep.columns() - 1) / double(sweep.rows() - sweep.rank())
                      : kNaN;
  });
  thread_local Sweep sweep;
  const Index periods = panel.length(0) - options.follows_stata;
  const Matrix e = within_residuals(panel, periods, sweep);
  const double count = double(panel.units()), divisor = count * double(periods - 1),
               q = variance_ratio(panel, options);
  const auto ratio = [&](Index lags) {
    load_pooled_adf(e, lags, true, sweep);
    return sweep.rank() > lags ? sweep.r(lags, lags + 1) / std::sqrt(sweep.squares(lags + 1) / divisor)
                               : kNaN;
  };
  const Index lags = pooled_lags(e, options.lags, sweep);
  const double t_adf = ratio(lags), t_rho = ratio(0),
               bias = double(periods - options.follows_stata) * sweep.r(0, 1) / sweep.r(0, 0);
  const auto from_rho = [&](double q) {
    return std::sqrt(count) * (bias + 3 * q) / std::sqrt(3 + 36 * q * q / 5);
  };
  const auto from_t = [&](double t, double q) {
    return (t + std::sqrt(6 * count * q) / 2) / std::sqrt(1 / (2 * q) + 3 * q / 10);
  };
  return {{{"df_rho", from_rho(1)},
           {"df_t", from_t(t_rho, 1)},
           {"df_rho_star", from_rho(q)},
           {"df_t_star", from_t(t_rho, q)},
           {"adf", from_t(t_adf, q)},
           {"adf_plain", from_t(t_adf, 1)},
           {"lags", double(lags)}},
          {{"residual_variance"}, units}};
}

Outcome pedroni(const SeriesPanel& panel, const EquationOptions& options) {
  const LagRule rule{LagRule::Kind::aic, {options.lags.high}, options.lags.low};
  Matrix units = Matrix::Constant(panel.units(), 4, kNaN), terms = Matrix::Constant(panel.units(), 6, kNaN);
  for_units(panel, 200, [&](Index i, Sweep& sweep) {
    if (!regress_levels(panel.unit(i), options.trend, sweep)) return;
    const Vector e = sweep[sweep.columns() - 1], changes = differences(e);
    const Index bandwidth = bandwidth_or_default(options.bandwidth, e.size());
    const double n = double(changes.size()), a = e.head(changes.size()).squaredNorm(),
                 c = e.head(changes.size()).dot(changes);
    const Vector u = detrended(changes - c / a * e.head(changes.size()), 1);
    const double long_run = long_run_variance(u, bandwidth), b = c - (n * long_run - u.squaredNorm()) / 2;
    const double weight =
        1 / conditional_variance(LongRun(centred(column_differences(panel.unit(i))), bandwidth).two_sided());

    const Adf adf = fit_adf(e, 0, rule.choose(e, 0, 0, true, sweep), sweep);
    double a_star = adf.vv(), b_star = adf.ev(), variance = adf.variance(true);
    if (options.follows_stata && !std::isnan(variance)) {
      const auto level = e.segment(adf.lags, adf.rows);
      a_star = level.squaredNorm();
      b_star = level.dot(changes.tail(adf.rows));
      variance = detrended(sweep[adf.columns], 1).squaredNorm() / double(adf.rows);
    }
    if (std::isnan(weight)) return;
    units.row(i) << b_star / std::sqrt(variance * a_star), double(adf.lags), n * b / a,
        b / std::sqrt(long_run * a);
    terms.row(i) << a / (n * n), b / n, long_run, a_star / (n * n), b_star / n, variance;
    terms.row(i) *= weight;
  });
  const Vector s = terms.colwise().sum(), group = units.colwise().sum() / std::sqrt(double(panel.units()));
  const double count = double(panel.units());
  return {{{"panel_v", std::pow(count, 1.5) / s[0]},
           {"panel_rho", std::sqrt(count) * s[1] / s[0]},
           {"panel_t", s[1] / std::sqrt(s[2] / count * s[0])},
           {"panel_adf", s[4] / std::sqrt(s[5] / count * s[3])},
           {"group_rho", group[2]},
           {"group_t", group[3]},
           {"group_adf", group[0]}},
          {{"adf", "lags", "rho", "t"}, units}};
}

}  // namespace panelcraft
