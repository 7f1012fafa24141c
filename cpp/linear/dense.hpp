// Eigen's products and decompositions behind plain functions, since each is slow to compile.
#pragma once

#include <optional>

#include "support/types.hpp"

namespace panelcraft {

using MatrixView = Eigen::Ref<const Matrix>;

Matrix product(const MatrixView& a, const MatrixView& b);
Matrix cross(const MatrixView& a, const MatrixView& b);  // a'b

// Of a symmetric matrix, the largest first. The values are NaN if any entry is not finite.
struct Spectrum {
  Vector values;
  Matrix vectors;
};
Spectrum symmetric_spectrum(const MatrixView& a);

// The Cholesky factor of a symmetric matrix.
class PositiveDefinite {
 public:
  // Empty if a pivot is not clear of rounding, relative to its diagonal entry.
  static std::optional<PositiveDefinite> of(Matrix a);

  Vector solve(Vector b) const;
  Matrix inverse() const;
  double log_determinant() const { return 2 * upper_.diagonal().array().log().sum(); }
  const Matrix& upper() const { return upper_; }

 private:
  explicit PositiveDefinite(Matrix upper) : upper_(std::move(upper)) {}
  Matrix upper_;
};

}  // namespace panelcraft
