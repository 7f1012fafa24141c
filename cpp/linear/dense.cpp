#include "linear/dense.hpp"

#include <Eigen/Eigenvalues>

#include "linear/qr.hpp"
#include "simd/kernels.hpp"

namespace panelcraft {

Matrix product(const MatrixView& a, const MatrixView& b) { return a * b; }

Matrix cross(const MatrixView& a, const MatrixView& b) { return a.transpose() * b; }

Spectrum symmetric_spectrum(const MatrixView& a) {
  if (!a.size() || !a.allFinite())
    return {Vector::Constant(a.rows(), kNaN), Matrix::Constant(a.rows(), a.rows(), kNaN)};
  const Eigen::SelfAdjointEigenSolver<Matrix> solver{Matrix(a)};
  return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

std::optional<PositiveDefinite> PositiveDefinite::of(Matrix a) {
  constexpr double kSingular = 1e-13;
  const auto dot = simd::kernels().dot;
  for (Index j = 0; j < a.cols(); ++j) {
    double* own = a.col(j).data();
    const double pivot = own[j] - dot(own, own, j);
    if (!(pivot > kSingular * own[j])) return std::nullopt;
    own[j] = std::sqrt(pivot);
    const double inverse = 1 / own[j];
    for (Index later = j + 1; later < a.cols(); ++later) {
      a(j, later) = (a(j, later) - dot(own, a.col(later).data(), j)) * inverse;
      own[later] = 0;
    }
  }
  return PositiveDefinite(std::move(a));
}

Vector PositiveDefinite::solve(Vector b) const {
  for (Index j = 0; j < b.size(); ++j) b[j] = (b[j] - upper_.col(j).head(j).dot(b.head(j))) / upper_(j, j);
  for (Index j = b.size() - 1; j >= 0; --j) b.head(j) -= (b[j] /= upper_(j, j)) * upper_.col(j).head(j);
  return b;
}

Matrix PositiveDefinite::inverse() const {
  const Matrix root = invert_triangle(upper_).transpose();
  return cross(root, root);
}

}  // namespace panelcraft
