// The Cholesky factor L of a Gram matrix whose columns come and go.
#pragma once

#include "support/types.hpp"

namespace panelcraft {

class GrowingCholesky {
 public:
  Index size() const { return size_; }

  // In place: x = L^-1 x, and x = L'^-1 x.
  void forward(double* x) const;
  void backward(double* x) const;

  // `row` is L^-1 times the new column's products with the others.
  void append(const double* row, double diagonal);
  void remove(Index position);

 private:
  Matrix lower_;
  Index size_ = 0;
};

}  // namespace panelcraft
