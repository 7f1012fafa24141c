// Least squares on short columns, in memory that is used again: a QR by modified Gram-Schmidt.
//
// Fill the columns, regressors first, and run(k). Each of the first k columns is then its residual on those
// before it, and each later column is its residual on all k. A regressor that earlier ones span is skipped.
#pragma once

#include <vector>

#include "support/memory.hpp"

namespace panelcraft {

class Sweep {
 public:
  void reset(Index rows, Index columns);

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  Index height() const { return height_; }  // with the zeros that pad each column for the vector kernels
  double* data(Index j) { return storage_.data() + j * height_; }
  const double* data(Index j) const { return storage_.data() + j * height_; }
  Eigen::Map<Vector> operator[](Index j) { return {data(j), rows_}; }
  Eigen::Map<const Vector> operator[](Index j) const { return {data(j), rows_}; }

  void run(Index regressors);

  // The triangle, for i below the number of regressors. A skipped regressor's row is zero.
  double r(Index i, Index j) const { return triangle_[i * columns_ + j]; }
  Eigen::Map<const RowMatrix> triangle() const { return {triangle_.data(), regressors_, columns_}; }
  bool is_kept(Index i) const { return r(i, i) > 0; }
  Index rank(Index first, Index last) const;
  Index rank() const { return rank(0, regressors_); }

  double dot(Index a, Index b) const;
  double squares(Index j) const { return dot(j, j); }

  // Whether only rounding is left of a column.
  bool vanishes(Index j) const { return !(squares(j) > floors_[j]); }

  // The sum of squares that regressors [first, last) took from column j.
  double explained(Index first, Index last, Index j) const;

  // Column j's coefficients on the first `count` regressors alone; zero for those skipped.
  void solve(Index count, Index j, double* out) const;

 private:
  Index rows_ = 0, columns_ = 0, height_ = 0, regressors_ = 0, capacity_ = 0;
  AlignedBuffer storage_{0};
  std::vector<double> triangle_, floors_;
};

}  // namespace panelcraft
