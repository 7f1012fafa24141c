// The first stages, whose residuals are the control variables.
#pragma once

#include "control/panel.hpp"
#include "linear/sweep.hpp"

namespace panelcraft {

class FirstStage {
 public:
  // A pooled stage is fitted here, to one segment per unit, each counted as often as its multiplier says.
  // Without `refits` it keeps the lasso's shrunken coefficients.
  FirstStage(const ControlPanel& panel, const Instruments& instruments, bool is_pooled, bool refits,
             const std::vector<Segment>& segments, const std::vector<double>& multipliers);

  // Rows x endogenous, with mean zero. Empty if a stage leaves no residual to speak of.
  Matrix residuals(const Segment& segment, Sweep& scratch) const;

 private:
  Vector pooled_slopes(Index d, const std::vector<Segment>& segments,
                       const std::vector<double>& multipliers) const;
  Vector averaged_slopes(Index d, const std::vector<Segment>& segments,
                         const std::vector<double>& multipliers) const;
  Vector pooled_residual(const Segment& segment, Index d, Sweep& scratch) const;

  const ControlPanel& panel_;
  const Instruments& instruments_;
  bool is_pooled_, refits_;
  Matrix slopes_;  // pooled: [exogenous, pool] x endogenous
};

}  // namespace panelcraft
