// The vector error-correction model of one unit: Z0 = Z1 beta alpha' + Z2 G + errors.
//
// Z0 is the change in the k variables. Z2 is [unrestricted deterministic terms, lagged changes], and Z1 is
// [the restricted term, lagged levels]. A model's "coefficients" are those on [Z2, Z1], with a column per
// variable.
#pragma once

#include "series/nulls.hpp"

namespace panelcraft {

struct VecmShape {
  Index johansen_case = 2, order = 2;  // the order counts lags in levels

  Index unrestricted() const { return (johansen_case - 1) / 2; }
  Index restricted() const { return johansen_case % 2 == 0; }
  Index short_run(Index k) const { return unrestricted() + k * (order - 1); }
  Index long_run(Index k) const { return restricted() + k; }

  // Fills the sweep with [Z2, Z1, Z0].
  void load(const MatrixView& unit, Sweep& sweep) const;

  // Their triangle; empty if they are collinear.
  Matrix triangle(const MatrixView& unit, Sweep& sweep) const;
};

// The reduced-rank regression of the last k columns of a triangle on the `width` before them, net of any
// earlier ones.
struct ReducedRank {
  ReducedRank(const Matrix& triangle, Index width, Index k, Sweep& sweep);

  // Of the residuals' cross-products.
  double log_determinant(Index rank) const {
    return at_rank_zero + (-eigenvalues.head(rank)).array().log1p().sum();
  }

  Vector eigenvalues;  // the k squared canonical correlations, largest first
  Matrix vectors;      // width x k: beta, scaled so that the relations are orthonormal
  double at_rank_zero;
};

// Least squares given beta, from the triangle of [Z2, Z1, Z0].
Matrix coefficients_given(const Matrix& triangle, const Matrix& beta, Index k, Sweep& sweep);

// Units x ranks, from 0 to k - 1. A unit that is collinear has NaN.
struct RankStatistics {
  Matrix trace, maxeig, eigenvalues;
};
RankStatistics rank_statistics(const SeriesPanel& panel, VecmShape shape);

// Each unit's "trace" and "maxeig" statistics at one rank, and their sums.
Outcome johansen(const SeriesPanel& panel, VecmShape shape, Index rank);

// Each unit's coefficients at this rank. Empty for a unit that is collinear.
std::vector<Matrix> johansen_coefficients(const SeriesPanel& panel, VecmShape shape, Index rank);

// Rebuilds each unit from its first observations, with its centred residuals drawn by date for all units at
// once, or with normal errors that have their covariance.
class VecmNull : public NullModel {
 public:
  VecmNull(const SeriesPanel& panel, VecmShape shape, std::vector<Matrix> coefficients, Shocks shocks);

  void draw(RandomStream& random, SeriesPanel& out) const override;

 private:
  VecmShape vecm_;
  std::vector<Matrix> coefficients_;
  bool is_gaussian_;
  CommonDates dates_;
  Matrix shocks_;  // dates x (units x variables); for normal errors, a root of their covariance
};

}  // namespace panelcraft
