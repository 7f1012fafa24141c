// The moments of dynamic-panel GMM, one unit at a time.
//
// A unit's equations are M times its rows in levels, where M takes differences or forward deviations, and in
// a system also keeps the levels. So its instruments Z act on the levels as M'Z, and Z'H Z = (M'Z)'(M'Z) with
// H = M M'.
#pragma once

#include <functional>
#include <vector>

#include "support/types.hpp"

namespace panelcraft {

// Rows in order of unit and time.
struct UnitRows {
  std::vector<Index> starts, periods;
  Matrix values;
};

// A column of Z: a variable at a lag, in one period or (with -1) in all; zero where it is missing.
struct LaggedInstrument {
  Index variable, lag, period;
  bool in_levels;  // it then instruments the level equations, with the variable's difference
};

class DynamicMoments {
 public:
  // The values of `rows` are [regressors, outcome, ordinary instruments], and those of `history` are the
  // lagged instruments' variables, NaN where missing. Z is [lagged, the `transformed` ordinary ones, the
  // ordinary ones `in_levels`]. The last regressors are dummies for `dummy_periods`. They count in
  // `regressors` and in the lists of columns, but are not among the values: each unit makes its own.
  DynamicMoments(UnitRows rows, UnitRows history, Index regressors, std::vector<LaggedInstrument> lagged,
                 std::vector<Index> transformed, std::vector<Index> in_levels, bool is_orthogonal,
                 const std::vector<Index>& dummy_periods);

  Index width() const { return Index(lagged_.size() + transformed_.size() + in_levels_.size()); }

  // Of [M'Z, regressors, outcome], over these units.
  Matrix triangle(const std::vector<Code>& units) const;

  // Row i is Z_i'M (y - X b).
  RowMatrix scores(const std::vector<Code>& units, const Vector& b) const;

  // For Windmeijer's correction, with G_i = Z_i'M X_i: the sum of factors_i G_i, and the rows u'G_i.
  std::pair<Matrix, RowMatrix> derivatives(const std::vector<Code>& units, const Vector& factors,
                                           const Vector& u) const;

 private:
  using Visit =
      std::function<void(Index position, const Matrix& instruments, const Eigen::Ref<const Matrix>& data)>;

  void visit_task(const std::vector<Code>& units, Index task, const Visit& visit) const;
  void read(Index unit, Matrix& values) const;
  void fill(Index unit, const Matrix& values, Matrix& instruments, Matrix& history) const;
  double cost(const std::vector<Code>& units, Index per_cell) const;

  UnitRows rows_, history_;
  Index regressors_, dummies_, periods_;
  std::vector<Index> dummy_at_;  // by period: its column among the regressors, or -1
  std::vector<LaggedInstrument> lagged_;
  std::vector<std::vector<Index>>
      by_period_[2];  // the lagged columns, for transformed and for level equations
  std::vector<Index> transformed_, in_levels_;
  bool is_orthogonal_;
};

}  // namespace panelcraft
