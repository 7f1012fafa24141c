// The augmented Dickey-Fuller regression: dy on the deterministic terms, p lags of dy, and the lagged level.
#pragma once

#include "series/panel.hpp"

namespace panelcraft {

// With e and v the residuals of dy and of the lagged level on the other regressors.
struct Adf {
  Index lags, rows, columns;
  double v_length, e_along_v, rss;  // NaN if the regressors are collinear or fit exactly

  double ev() const { return v_length * e_along_v; }
  double vv() const { return v_length * v_length; }
  double ee() const { return e_along_v * e_along_v + rss; }
  double variance(bool dfcor) const { return rss / double(rows - (dfcor ? columns : 0)); }
  double t(bool dfcor) const { return e_along_v / std::sqrt(variance(dfcor)); }
};

// The last column of `sweep` is left as the residuals. `average` adds Pesaran's terms in a cross-section
// mean.
Adf fit_adf(const Series& y, Index trend, Index lags, Sweep& sweep, const Vector* average = nullptr);

struct LagRule {
  enum class Kind { given, aic, bic, tstat };

  Kind kind = Kind::given;
  std::vector<Index> lags;  // by unit: the order, or the largest that the rule may choose
  Index fewest = 0;

  // Every candidate is scored on the rows of the largest, from one factorisation.
  Index choose(const Series& y, Index unit, Index trend, bool dfcor, Sweep& sweep) const;

  // One order for all units: by the mean of their criteria, or of their squared t-ratios.
  Index choose_common(const SeriesPanel& panel, Index trend, bool dfcor) const;
};

// For each variable, the residuals of ADF regressions with these lags by unit; NaN in the rows that they use
// up.
Matrix adf_residuals(const SeriesPanel& panel, Index trend, const std::vector<Index>& lags);

}  // namespace panelcraft
