// How well each unit's instruments explain its endogenous regressors.
#pragma once

#include "control/panel.hpp"

namespace panelcraft {

// One row per unit. An F statistic is zero without instruments, and NaN without degrees of freedom.
struct Strength {
  Matrix in_levels, in_differences, in_halves;  // F by endogenous regressor; the last is the mean of two
  Vector instruments, df;  // in levels: the rank of the instruments, and the residuals' freedom
  RowMatrix signal,
      noise;          // endogenous x endogenous: the cross-products they explain, and the residual covariance
  Matrix best_share;  // the largest squared partial correlation with any one column of the pool
  Vector persistence;  // the largest first autocorrelation among the selected instruments
};

Strength first_stage_strength(const ControlPanel& panel, const Instruments& instruments, Index lag);

}  // namespace panelcraft
