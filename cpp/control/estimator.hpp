// The control-function slopes, their split-panel correction, and their replications.
#pragma once

#include "control/removal.hpp"
#include "resample/engine.hpp"

namespace panelcraft {

struct ControlOptions {
  enum class Correction { none, estimates, moments };

  Removal removal;
  Correction correction = Correction::estimates;
  bool is_pooled = false, refits = true;

  int parts() const { return correction == Correction::none ? 1 : 3; }
};

struct ControlFit {
  enum Problem { none, no_residual, too_short };

  std::vector<int> problems;  // by unit; if there are any, the rest is empty
  Matrix estimates;  // columns: reported, whole sample, first half, second half; NaN where not identified
  RowDetails details;

  // Each unit's R'R by part, flat, with the regressors in coordinates that make the whole sample's
  // orthonormal.
  RowMatrix products;
  Matrix basis;  // from those coordinates to slopes
};

ControlFit fit_control(const ControlPanel& panel, const Instruments& instruments,
                       const ControlOptions& options);

// Rows x endogenous.
Matrix control_functions(const ControlPanel& panel, const Matrix& controls, const Vector& slopes,
                         const Removal& removal);

// The reported slopes on a resample, with the instruments that were selected on the whole sample.
class ControlDraws : public Statistic {
 public:
  // `members` gives each unit's group or, if `by_period`, each row's period. `panel` and `instruments` are
  // borrowed.
  ControlDraws(const ControlPanel& panel, const Instruments& instruments, ControlOptions options,
               RowMatrix products, Matrix basis, std::vector<Code> members, bool by_period);

  Index width() const override { return panel_.slopes(); }
  double cost(const Scheme& scheme) const override;
  std::unique_ptr<Evaluator> evaluator(const Scheme& scheme) const override;

 private:
  class Replicator;

  bool is_additive() const { return !options_.is_pooled && !by_period_; }

  const ControlPanel& panel_;
  const Instruments& instruments_;
  ControlOptions options_;
  RowMatrix by_group_;
  Vector total_;
  Matrix basis_;
  std::vector<Code> members_;
  bool by_period_;
};

}  // namespace panelcraft
