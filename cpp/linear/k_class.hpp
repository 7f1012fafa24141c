// k-class estimates from the triangle R of [exogenous X1, excluded instruments Z2, endogenous Y2, outcome y].
#pragma once

#include "support/types.hpp"

namespace panelcraft {

// The canonical correlations c of some columns with Z2, net of X1; ascending.
struct Canonical {
  Vector explained;    // c^2
  Vector unexplained;  // 1 - c^2, computed apart so that it stays accurate near zero
  Matrix directions;   // combinations of the columns; net of X1 they are orthonormal
};

// For the `count` columns that follow Z2. With Y2 and y together, LIML's kappa is 1 + explained / unexplained
// of the first.
Canonical canonical_correlations(const Matrix& r, Index exogenous, Index instruments, Index count);

struct KClass {
  Vector params;  // for [X1, Y2]
  // Combinations J of [X1, Y2] with J'X'(I - kappa M_Z) X J = diag(roots); (I - c M_Z) X J is orthogonal for
  // any c.
  Matrix directions;
  Vector roots;  // the estimate needs them positive
};

KClass k_class(const Matrix& r, Index exogenous, Index instruments, double kappa);

}  // namespace panelcraft
