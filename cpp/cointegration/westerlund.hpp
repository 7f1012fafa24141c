// Westerlund's (2007) tests for error correction.
#pragma once

#include "cointegration/leads_and_lags.hpp"
#include "series/nulls.hpp"

namespace panelcraft {

// Gt, Ga, Pt and Pa, not yet standardised. A unit's "t" is that of its "adjustment".
Outcome westerlund(const SeriesPanel& panel, const EquationOptions& options);

// Each unit's equation without its levels, driven by its residuals and the regressors' changes from whole
// cross-sections.
class WesterlundNull : public NullModel {
 public:
  WesterlundNull(const SeriesPanel& panel, Index trend, const std::vector<Index>& lags,
                 const std::vector<Index>& leads, Shocks shocks);

  void draw(RandomStream& random, SeriesPanel& out) const override;

 private:
  struct Unit {
    Orders orders;
    Vector own_lags, on_changes;
    Matrix shocks;  // dates x [residual, the regressors' changes]
  };

  Orders largest_;
  CommonDates dates_;
  std::vector<Unit> units_;
};

}  // namespace panelcraft
