// A panel of time series without gaps, and what every test of them is built from.
#pragma once

#include <functional>
#include <string_view>
#include <vector>

#include "linear/dense.hpp"
#include "linear/sweep.hpp"

namespace panelcraft {

using Series = Eigen::Ref<const Vector>;

struct SeriesPanel {
  Matrix values;              // by unit and then time, with a column per variable
  std::vector<Index> starts;  // unit i has rows [starts[i], starts[i + 1])
  std::vector<Index> firsts;  // each unit's first period, from zero

  Index units() const { return Index(firsts.size()); }
  Index variables() const { return values.cols(); }
  Index length(Index i) const { return starts[i + 1] - starts[i]; }
  auto unit(Index i) const { return values.middleRows(starts[i], length(i)); }
  auto unit(Index i) { return values.middleRows(starts[i], length(i)); }
  Series series(Index i) const { return unit(i).col(0); }

  Index periods() const;
  void require_balance() const;

  // Periods x variables. With unequal spans they are chained from the mean changes, or they would jump by a
  // unit's level whenever it came or went.
  Matrix period_means() const;
  SeriesPanel demeaned() const;

  // The first variable of a balanced panel, as periods x units.
  Eigen::Map<const Matrix> wide() const { return {values.data(), length(0), units()}; }
  SeriesPanel with_wide(const Matrix& wide) const { return {wide.reshaped(), starts, firsts}; }
};

template <class Value>
using Named = std::vector<std::pair<std::string_view, Value>>;  // the names are literals

struct UnitTable {
  std::vector<std::string_view> names;
  Matrix cells;  // units x names
};

// What a test found. A unit whose regression is degenerate has NaN in its row, which spreads to `values`.
struct Outcome {
  Named<double> values;
  UnitTable units = {};
  Named<Matrix> details = {};

  // These throw if there is no such name.
  double value(std::string_view name) const;
  Series by_unit(std::string_view name) const;
};

using SeriesTest = std::function<Outcome(const SeriesPanel&)>;

// Calls work(unit, sweep) for each unit, with a Sweep that belongs to the thread. `cost` is per row.
void for_units(const SeriesPanel& panel, double cost, const std::function<void(Index, Sweep&)>& work);

// `trend` counts the deterministic terms throughout: none, a constant, or a constant and a trend.
void set_deterministic(Sweep& sweep, Index trend);
Vector detrended(const Series& x, Index trend);

inline Vector differences(const Series& x) { return x.tail(x.size() - 1) - x.head(x.size() - 1); }
Matrix column_differences(const MatrixView& x);

// With Bartlett weights and no centring. G_j pairs earlier rows (first index) with later ones.
struct LongRun {
  LongRun(const MatrixView& w, Index bandwidth);

  Matrix short_run, one_sided;  // G_0, and G_0 + sum_j weight_j G_j
  Matrix two_sided() const { return one_sided + one_sided.transpose() - short_run; }
};
double long_run_variance(const Series& x, Index bandwidth);

// A negative bandwidth asks for floor(4 (T / 100)^(2/9)).
Index bandwidth_or_default(Index bandwidth, Index periods);

// The maximised normal log-likelihood of n rows of errors in some equations, from log det(E'E).
double gaussian_loglik(double n, Index equations, double log_determinant);

// The variance of the first variable given the rest; NaN if the matrix is singular.
double conditional_variance(const Matrix& covariance);

}  // namespace panelcraft
