// Taking one unit's control functions out of its regressors and outcome.
#pragma once

#include "control/panel.hpp"
#include "kernel/sums.hpp"
#include "linear/sweep.hpp"

namespace panelcraft {

struct Removal {
  enum class Method { kernel, penner, series };

  Method method = Method::kernel;
  Index degree = 3, lag = 1;
  Shape shape = Shape::gaussian;
  double bandwidth_factor = 1;                  // on the Gaussian's default bandwidths
  double bandwidth = 0, density_bandwidth = 0;  // zero for the defaults
};

// By row of the panel. A difference is listed under its later row.
struct RowDetails {
  Matrix controls;  // the first-stage residuals
  Vector ratios;    // phi; NaN where no difference ends
  Vector trimmed;   // one or zero
};

// The triangle of R = [exogenous, endogenous, outcome] net of the control functions. Empty if the segment is
// too short.
Matrix remove_controls(const ControlPanel& panel, const Segment& segment, const Matrix& controls,
                       const Removal& removal, Sweep& scratch, RowDetails* details);

// Additive functions of the controls that fit `errors`, each with mean zero: the polynomial, and for the
// kernel methods a local mean of what it leaves.
Matrix fit_control_functions(const Matrix& controls, const Vector& errors, const Removal& removal,
                             Sweep& scratch);

}  // namespace panelcraft
