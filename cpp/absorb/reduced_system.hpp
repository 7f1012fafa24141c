// Solves S b = r for all columns at once, by preconditioned conjugate gradients.
//
// On a well-connected graph a diagonal preconditioner converges in about ten passes, and S is too dense to
// form. On a badly connected one it takes thousands, but S is sparse and its factor solves the system in one
// step. So the system starts cheap, and buys the matrix and then its factor once iterating has proved more
// costly.
#pragma once

#include <functional>
#include <limits>

#include "absorb/sparse_ldl.hpp"

namespace panelcraft {

constexpr double kExactRankWork = 3e8;

constexpr double kTolerance = 1e-12;  // the tightest that rounding allows

struct SolveOptions {
  double tolerance = kTolerance;  // of each column's residual, relative to the column's length
  int max_iterations = 10'000;
};

struct SolveReport {
  bool converged = false;
  int iterations = 0;
  double relative_residual = std::numeric_limits<double>::infinity();  // worst column
  Vector error;  // per column, a generous estimate of the length of the error in M1 D2 b
};

// All that the solver asks of the rows, which may lie in this process or on other machines.
struct Reduction {
  Index rows = 0;
  Index minor_columns = 0;  // of all effects but the largest
  Vector norms;             // diag(D2'W D2)
  std::function<RowMatrix(const RowMatrix& b)> multiply;
  // The lower triangle of S, unless it would take more multiplications or entries than these.
  std::function<std::optional<SparseMatrix>(double work, Index max_entries)> form;

  static Reduction of(const GroupedRows& rows);
};

class ReducedSystem {
 public:
  // A small system is factorised at once, for the exact rank, which two sets of dummies have without that.
  ReducedSystem(Reduction reduction, bool is_two_plain);

  // The same rows under other weights. What `earlier` found worth forming and factorising is done at once.
  ReducedSystem(Reduction reduction, const ReducedSystem& earlier);

  Index rows() const { return reduction_.rows; }

  // Forms and factorises S as far as each step costs at most `work` multiplications. True if anything
  // changed.
  bool strengthen(double work, Index max_entries);
  bool strengthen(double work);

  SparseLdl* factor() { return is_factorized_ ? &*factor_ : nullptr; }

  // `squares` holds each column's squared length before absorbing, against which its residual is judged.
  // `start` may be null.
  RowMatrix solve(const RowMatrix& right, const Vector& squares, const RowMatrix* start,
                  const SolveOptions& options, SolveReport& report);

 private:
  bool form(double work, Index max_entries);
  void take_start(const RowMatrix& start, const Vector& squares, RowMatrix& x, RowMatrix& residual) const;
  RowMatrix multiply(const RowMatrix& b) const;
  RowMatrix precondition(const RowMatrix& residual) const;

  Reduction reduction_;
  Vector inverse_diagonal_;
  std::optional<SparseMatrix> lower_;
  std::optional<SparseLdl> factor_;
  bool is_factorized_ = false;
};

}  // namespace panelcraft
