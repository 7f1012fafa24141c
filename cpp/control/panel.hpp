// The control-function estimator's data: rows in order of unit and time, and the instruments of each unit.
#pragma once

#include <vector>

#include "support/columns.hpp"

namespace panelcraft {

// Some of a unit's rows, taken as a panel of their own.
struct Segment {
  struct Pair {
    Index later, earlier;  // into `rows`
  };

  Index unit = 0;
  std::vector<Code> rows;
  std::vector<std::int64_t> positions;  // in periods, ascending

  Index size() const { return Index(rows.size()); }
  std::vector<Pair> pairs(Index lag) const;

  // Part 0 is the whole, part 1 its first floor(T / 2) rows, and part 2 the rest.
  Segment part(int which) const;

  void gather(const double* column, double* out) const;
  void gather_differences(const std::vector<Pair>& pairs, const double* column, double* out) const;
};

struct ControlPanel {
  const double* values;  // column-major: [exogenous, pool, endogenous, outcome]
  Index exogenous, pool, endogenous;
  std::vector<Index> starts;  // unit j has rows [starts[j], starts[j + 1])
  std::vector<std::int64_t> positions;

  Index rows() const { return starts.back(); }
  Index units() const { return Index(starts.size()) - 1; }
  Index slopes() const { return exogenous + endogenous; }
  const double* column(Index j) const { return values + j * rows(); }
  const double* instrument(Index k) const { return column(exogenous + k); }
  const double* target(Index d) const { return column(exogenous + pool + d); }

  // Of [exogenous, endogenous, outcome].
  const double* structural(Index j) const { return column(j < exogenous ? j : j + pool); }

  Segment segment(Index unit) const;
};

// The tables have one row per unit and endogenous regressor, the latter fastest.
struct Instruments {
  RowMatrix selected;  // one for each of the pool's columns that is relevant

  // After cross-fitting, by unit: whether the out-of-fold `index` stands in for the selected columns. Each of
  // a unit's first stages then has the instruments of them all, as two-stage least squares would.
  Vector uses_index;
  Matrix index;  // rows x endogenous

  // What repeats the lasso: its penalty, its scales (zero off the support), and the pooled exogenous slopes.
  Vector penalties;
  RowMatrix scales;
  Matrix common;

  bool is_cross_fitted() const { return uses_index.size() > 0; }
};

// One first stage's instruments.
struct InstrumentList {
  std::vector<Index> pool;
  std::vector<const double*> indices;

  // With d = -1, those of any endogenous regressor.
  InstrumentList(const ControlPanel& panel, const Instruments& instruments, Index unit, Index d);

  // The exogenous columns, then the instruments.
  std::vector<const double*> regressors(const ControlPanel& panel) const;
};

}  // namespace panelcraft
