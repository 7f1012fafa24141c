// Finding each unit's instruments with the lasso.
#pragma once

#include "control/panel.hpp"
#include "lasso/rules.hpp"

namespace panelcraft {

struct SelectionOptions {
  LassoRule rule;
  double epsilon = 0;  // a coefficient on a standardised instrument must exceed it
  bool is_pooled = false, cross_fits = true;
};

Instruments select_instruments(const ControlPanel& panel, const SelectionOptions& options);

// The lasso of one endogenous column again, on its support and at its penalty, for some of a unit's rows.
// Returns the coefficients on the whole pool.
Vector repeat_lasso(const ControlPanel& panel, const Instruments& instruments, const Segment& segment,
                    Index d, bool is_pooled);

}  // namespace panelcraft
