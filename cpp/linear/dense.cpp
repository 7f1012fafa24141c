#include "linear/dense.hpp"

#include <Eigen/Eigenvalues>

#include "linear/qr.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

// A large product is formed a few columns at a time, so that it can be interrupted.
template <class Left>
Matrix multiply(const Left& a, const MatrixView& b) {
  constexpr double kUninterruptedWork = 2e8;
  if (double(a.size()) * double(b.cols()) <= kUninterruptedWork) return a * b;
  const Index width = std::max<Index>(8, Index(kUninterruptedWork / double(a.size())));
  Matrix result(a.rows(), b.cols());
  for (Index first = 0; first < b.cols(); first += width) {
    check_interrupt();
    const Index count = std::min(width, b.cols() - first);
    result.middleCols(first, count).noalias() = a * b.middleCols(first, count);
  }
  return result;
}

}  // namespace

Matrix product(const MatrixView& a, const MatrixView& b) { return multiply(a, b); }

Matrix cross(const MatrixView& a, const MatrixView& b) { return multiply(a.transpose(), b); }

Spectrum symmetric_spectrum(const MatrixView& a) {
  if (a.size() && a.allFinite()) {
    const Eigen::SelfAdjointEigenSolver<Matrix> solver{Matrix(a)};
    if (solver.info() == Eigen::Success)
      return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
  }
  return {Vector::Constant(a.rows(), kNaN), Matrix::Constant(a.rows(), a.rows(), kNaN)};
}

std::optional<PositiveDefinite> PositiveDefinite::of(Matrix a) {
  constexpr double kSingular = 1e-13;
  const auto dot = simd::kernels().dot;
  for (Index j = 0; j < a.cols(); ++j) {
    if (j % 32 == 31) check_interrupt();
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
