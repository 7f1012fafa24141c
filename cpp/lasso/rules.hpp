// The lasso at a penalty that is given, bounded or chosen, and along a path.
#pragma once

#include <array>
#include <vector>

#include "lasso/solver.hpp"

namespace panelcraft {

struct LassoRule {
  enum class Kind { penalty, l1_bound, ebic, bic, cv, plugin };

  Kind kind = Kind::ebic;
  double value = 0;  // the penalty or the bound
  Index folds = 5;
  LassoLimits limits;

  bool is_given() const { return kind == Kind::penalty || kind == Kind::l1_bound; }
};

struct LassoFit {
  double penalty = 0, gap = 0;
  Vector coefficients, refitted;             // in the data's units: [free, penalised]
  Vector scales;                             // the factor on each penalised |b_j| in the objective
  bool is_at_limit = false;                  // the rule wanted the last penalty that it may try
  std::vector<std::array<double, 3>> tried;  // the rule's penalties, their support sizes and their scores
};

// One fit per response. Cross-validation leaves out the rows of each `fold` in turn; without them, contiguous
// blocks.
std::vector<LassoFit> fit_lasso(const LassoData& data, const LassoRule& rule, std::vector<Code> fold = {});

// Each group of rows on its own, responses fastest. Groups with the same regressors share one LassoProblem.
// `fold` is by row of `data`, or empty.
std::vector<LassoFit> fit_lasso_by_group(const LassoData& data, const LassoRule& rule,
                                         const std::vector<std::vector<Code>>& groups,
                                         const std::vector<Code>& fold);

struct LassoPath {
  Vector penalties, gaps;
  RowMatrix coefficients;  // penalties x [free, penalised]
};

// For the first response. If `is_relative`, the penalties are shares of the largest useful one.
LassoPath lasso_path(const LassoData& data, const Vector& penalties, bool is_relative, LassoLimits limits);

}  // namespace panelcraft
