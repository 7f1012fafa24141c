// The wild bootstrap of an estimate that is linear in the outcome, from sums by cluster.
#pragma once

#include "resample/engine.hpp"

namespace panelcraft {

// One set of residuals, seen through q contrasts. With weights v, the contrasts move by numerators'v, and
// contrast s has the cluster scores v * own[:, s] - left[s] (right'v): the second term is what refitting
// takes away.
struct WildResiduals {
  Matrix numerators, own;    // clusters x q
  std::vector<Matrix> left;  // q of clusters x r
  Matrix right;              // clusters x r
};

// For the m contrasts of all the sets: their moves, then the m x m products of their scores, or only the
// diagonal.
class WildScores : public Statistic {
 public:
  WildScores(std::vector<WildResiduals> sets, bool whole_products);

  Index width() const override { return contrasts_ * (whole_products_ ? contrasts_ + 1 : 2); }
  std::unique_ptr<Evaluator> evaluator(const Scheme& scheme) const override;
  double cost(const Scheme& scheme) const override;

 private:
  class Worker;

  std::vector<WildResiduals> sets_;
  bool whole_products_;
  Index contrasts_ = 0;
};

}  // namespace panelcraft
