// Regressions of one unit that add leads and lags of the regressors' changes.
#pragma once

#include "cointegration/residual_tests.hpp"
#include "support/parallel.hpp"

namespace panelcraft {

struct Orders {
  Index lags = 0, leads = 0;
};

// Its rows are the unit's, less the first span.lags + 1 and the last span.leads. `span` is at least `orders`.
class LeadLagDesign {
 public:
  LeadLagDesign(const MatrixView& unit, Orders orders, Orders span)
      : unit_(unit), orders_(orders), first_(span.lags + 1), rows_(unit.rows() - first_ - span.leads) {
    require(rows_ > 0, "a series is too short for its lags and leads");
  }

  Index rows() const { return rows_; }
  Index regressors() const { return unit_.cols() - 1; }
  Index changes() const { return regressors() * (orders_.lags + orders_.leads + 1); }

  auto level(Index variable, Index lag) const { return unit_.col(variable).segment(first_ - lag, rows_); }
  auto change(Index variable, Index lag) const { return level(variable, lag) - level(variable, lag + 1); }

  // From the furthest lead to the furthest lag, regressors fastest.
  void set_changes(Sweep& sweep, Index column) const {
    for (Index lag = -orders_.leads; lag <= orders_.lags; ++lag) {
      for (Index v = 1; v <= regressors(); ++v) sweep[column++] = change(v, lag);
    }
  }

 private:
  const MatrixView& unit_;
  Orders orders_;
  Index first_, rows_;
};

// Minimises n ln(RSS / n) + 2 columns. fit(orders, span) runs a regression in `sweep`, with its residuals
// last. Candidates share the rows of the largest, unless each is to have `own_rows`, with xtwest's criterion.
template <class Fit>
Orders choose_orders(const EquationOptions& options, bool own_rows, Sweep& sweep, const Fit& fit) {
  const Orders largest{options.lags.high, options.leads.high};
  if (options.lags.low == largest.lags && options.leads.low == largest.leads) return largest;
  Orders best = largest;
  double least = kInfinity;
  for (Index p = largest.lags; p >= options.lags.low; --p) {
    check_interrupt();
    for (Index q = largest.leads; q >= options.leads.low; --q) {
      if (!fit(Orders{p, q}, own_rows ? Orders{p, q} : largest)) continue;
      const double n = double(sweep.rows()), rss = sweep.squares(sweep.columns() - 1);
      const double score = 2 * (double(sweep.columns()) - gaussian_loglik(n, 1, std::log(rss)));
      if (score < least) least = score, best = {p, q};
    }
  }
  return best;
}

}  // namespace panelcraft
