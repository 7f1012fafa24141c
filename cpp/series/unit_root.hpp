// Panel unit-root statistics, up to the step that needs a table. Every unit has a "stat" and its "lags".
#pragma once

#include "series/adf.hpp"

namespace panelcraft {

struct UnitRootOptions {
  enum class Convention { table, plm, gretl };

  Index trend = 1;
  LagRule rule;
  bool dfcor = true, is_robust = false;
  Index bandwidth = -1;  // negative for the test's default
  Convention convention = Convention::table;
  Index factors = -1, max_factors = 0;  // negative to choose by Bai and Ng's IC2
};

// The units' ADF t-ratios, and their mean.
Outcome unit_adf(const SeriesPanel& panel, const UnitRootOptions& options);

// One regression without lags, whose "slope" is rho - 1.
Outcome levin_lin(const SeriesPanel& panel, const UnitRootOptions& options);

// The "mean_factor" N T~ S se / s^2 multiplies the table's mu, and T~ is the "usable_periods".
Outcome levin_lin_chu(const SeriesPanel& panel, const UnitRootOptions& options);

Outcome breitung(const SeriesPanel& panel, const UnitRootOptions& options);

// A unit's LM statistic is its "numerator" over its "variance".
Outcome hadri(const SeriesPanel& panel, const UnitRootOptions& options);

// The mean CADF t-ratio, before and after truncation.
Outcome cips(const SeriesPanel& panel, const UnitRootOptions& options);

// Chang's S_N.
Outcome chang(const SeriesPanel& panel, const UnitRootOptions& options);

}  // namespace panelcraft
