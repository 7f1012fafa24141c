#include "series/adf.hpp"

#include <cmath>

namespace panelcraft {
namespace {

using Kind = LagRule::Kind;

// The change in y at `lag`, on the regression's rows: the last ones.
void set_change(Sweep& sweep, Index column, const Series& y, Index lag) {
  const Index n = sweep.rows(), first = y.size() - n - lag;
  sweep[column] = y.segment(first, n) - y.segment(first - 1, n);
}

void set_level(Sweep& sweep, Index column, const Series& y) {
  sweep[column] = y.segment(y.size() - sweep.rows() - 1, sweep.rows());
}

// For p = 0..most: the criterion, or the squared t-ratio of lag p.
Vector lag_scores(Kind kind, const Series& y, Index trend, Index most, bool dfcor, Sweep& sweep) {
  const Index n = y.size() - most - 1, last = trend + 1 + most;
  require(n > last, "a series is too short for its lags");
  sweep.reset(n, last + 1);
  set_deterministic(sweep, trend);
  set_level(sweep, trend, y);
  set_change(sweep, last, y, 0);
  for (Index j = 1; j <= most; ++j) set_change(sweep, trend + j, y, j);
  sweep.run(last);
  Vector scores(most + 1);
  const double price = (kind == Kind::aic ? 2 : std::log(double(n))) / double(n);
  double rss = sweep.squares(last);
  for (Index p = most; p >= 0; --p) {
    const double gain = std::pow(sweep.r(trend + p, last), 2), columns = double(trend + 1 + p);
    scores[p] = kind == Kind::tstat ? gain / rss * (double(n) - (dfcor ? columns : 0))
                                    : std::log(rss) + price * columns;
    rss += gain;
  }
  return scores;
}

Index best_order(const LagRule& rule, const Vector& scores) {
  Index best = rule.fewest;
  for (Index p = best + 1; p < scores.size(); ++p) {
    if (rule.kind == Kind::tstat ? scores[p] >= 1.96 * 1.96 : scores[p] < scores[best]) best = p;
  }
  return best;
}

}  // namespace

Adf fit_adf(const Series& y, Index trend, Index lags, Sweep& sweep, const Vector* average) {
  const Index n = y.size() - lags - 1, columns = trend + lags + 1 + (average ? lags + 2 : 0),
              level = columns - 1;
  require(lags >= 0 && n > columns, "a series is too short for its lags");
  sweep.reset(n, columns + 1);
  set_deterministic(sweep, trend);
  set_level(sweep, level, y);
  set_change(sweep, columns, y, 0);
  for (Index j = 1; j <= lags; ++j) set_change(sweep, trend + j - 1, y, j);
  if (average) set_level(sweep, level - 1, *average);
  for (Index j = 0; j <= lags && average; ++j) set_change(sweep, trend + lags + j, *average, j);
  sweep.run(columns);
  if (sweep.rank() < columns || sweep.vanishes(columns)) return {lags, n, columns, kNaN, kNaN, kNaN};
  return {lags, n, columns, sweep.r(level, level), sweep.r(level, columns), sweep.squares(columns)};
}

Index LagRule::choose(const Series& y, Index unit, Index trend, bool dfcor, Sweep& sweep) const {
  const Index most = lags.at(unit);
  return kind == Kind::given || most == fewest
             ? most
             : best_order(*this, lag_scores(kind, y, trend, most, dfcor, sweep));
}

Index LagRule::choose_common(const SeriesPanel& panel, Index trend, bool dfcor) const {
  const Index most = lags.at(0);
  if (kind == Kind::given) return most;
  Matrix scores(most + 1, panel.units());
  for_units(panel, 100, [&](Index i, Sweep& sweep) {
    scores.col(i) = lag_scores(kind, panel.series(i), trend, most, dfcor, sweep);
  });
  return best_order(*this, scores.rowwise().mean());
}

Matrix adf_residuals(const SeriesPanel& panel, Index trend, const std::vector<Index>& lags) {
  Matrix residuals = Matrix::Constant(panel.values.rows(), panel.variables(), kNaN);
  for_units(panel, 50, [&](Index i, Sweep& sweep) {
    for (Index v = 0; v < panel.variables(); ++v) {
      const Adf fit = fit_adf(panel.unit(i).col(v), trend, lags.at(i), sweep);
      if (!std::isnan(fit.rss))
        residuals.col(v).segment(panel.starts[i + 1] - fit.rows, fit.rows) = sweep[fit.columns];
    }
  });
  return residuals;
}

}  // namespace panelcraft
