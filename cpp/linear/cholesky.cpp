#include "linear/cholesky.hpp"

#include <algorithm>
#include <cmath>

#include "simd/kernels.hpp"

namespace panelcraft {

void GrowingCholesky::forward(double* x) const {
  constexpr Index kBlock = 4;
  for (Index first = 0; first < size_; first += kBlock) {
    const Index last = std::min(size_, first + kBlock);
    const double* columns[kBlock];
    double factors[kBlock];
    for (Index j = first; j < last; ++j) {
      x[j] /= lower_(j, j);
      for (Index i = j + 1; i < last; ++i) x[i] -= lower_(i, j) * x[j];
      columns[j - first] = lower_.col(j).data() + last, factors[j - first] = -x[j];
    }
    simd::kernels().accumulate(columns, factors, last - first, size_ - last, x + last);
  }
}

void GrowingCholesky::backward(double* x) const {
  const auto dot = simd::kernels().dot;
  for (Index j = size_ - 1; j >= 0; --j) {
    x[j] = (x[j] - dot(lower_.col(j).data() + j + 1, x + j + 1, size_ - j - 1)) / lower_(j, j);
  }
}

void GrowingCholesky::append(const double* row, double diagonal) {
  if (size_ == lower_.rows()) lower_.conservativeResize(size_ * 3 / 2 + 24, size_ * 3 / 2 + 24);
  for (Index j = 0; j < size_; ++j) lower_(size_, j) = row[j];
  lower_(size_, size_) = diagonal;
  ++size_;
}

void GrowingCholesky::remove(Index position) {
  for (Index j = 0; j < size_; ++j) {
    double* column = lower_.col(j).data();
    const Index from = std::max(position + 1, j);
    std::copy(column + from, column + size_, column + from - 1);
  }
  --size_;
  // Each later row now has one entry above the diagonal, which a rotation of two columns removes.
  for (Index j = position; j < size_; ++j) {
    double *left = lower_.col(j).data(), *right = lower_.col(j + 1).data();
    const double length = std::hypot(left[j], right[j]), cosine = left[j] / length, sine = right[j] / length;
    for (Index i = j; i < size_; ++i) {
      const double a = left[i], b = right[i];
      left[i] = cosine * a + sine * b, right[i] = cosine * b - sine * a;
    }
  }
}

}  // namespace panelcraft
