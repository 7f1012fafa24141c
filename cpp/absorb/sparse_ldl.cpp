#include "absorb/sparse_ldl.hpp"

#include <Eigen/OrderingMethods>
#include <algorithm>
#include <numeric>
#include <random>
#include <utility>

#include "support/compensated.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using simd::kLanes;

// Pivot k is v'S v for v = L^-T e_k. It is judged by the Rayleigh quotient v'S v / v'diag(masses) v, which
// rounding leaves near 1e-16 for a null vector and which is 1e-11 for a chain of a million levels.
constexpr double kNullQuotient = 1e-13;
constexpr double kClearQuotient = 1e-11;

// For random g with unit variance, z = L^-1 sqrt(masses) g has E z_k^2 = v'diag(masses) v.
constexpr int kProbes = 8;
using Probes = Eigen::Matrix<double, kProbes, Eigen::Dynamic>;

}  // namespace

SparseLdl::SparseLdl(const SparseMatrix& lower, const LdlPattern* known)
    : size_(lower.rows()), upper_(size_, size_) {
  if (known) {
    pattern_ = *known;
  } else {
    decltype(pattern_.permutation) inverse_permutation;
    Eigen::AMDOrdering<Code>()(lower.selfadjointView<Eigen::Lower>(), inverse_permutation);
    pattern_.permutation = inverse_permutation.inverse();
  }
  upper_.selfadjointView<Eigen::Upper>() =
      lower.selfadjointView<Eigen::Lower>().twistedBy(pattern_.permutation);
  if (!known) count_entries();
}

void SparseLdl::count_entries() {
  pattern_.parent.assign(size_, -1);
  pattern_.starts.assign(size_ + 1, 0);
  // Row k of L is nonzero on the tree paths from the entries of column k up to k. Counting stops once L is
  // too large to store, since counting takes as long as L has entries.
  std::vector<Code> visited(size_, -1);
  Index total = 0;
  for (Code k = 0; k < size_ && total <= INT32_MAX / 8; ++k) {
    if (k % 64 == 0) check_interrupt();
    visited[k] = k;
    for (SparseMatrix::InnerIterator entry(upper_, k); entry; ++entry) {
      for (Code j = entry.index(); visited[j] != k; j = pattern_.parent[j]) {
        if (pattern_.parent[j] < 0) pattern_.parent[j] = k;
        visited[j] = k;
        ++pattern_.starts[j + 1], ++total;
      }
    }
  }
  std::partial_sum(pattern_.starts.begin(), pattern_.starts.end(), pattern_.starts.begin());
}

double SparseLdl::work() const {
  double sum = 0;
  for (Index j = 0; j < size_; ++j) {
    const double count = double(pattern_.starts[j + 1] - pattern_.starts[j]);
    sum += count * count / 2;
  }
  return sum;
}

void SparseLdl::factorize(const Vector& masses) {
  require(entries() <= INT32_MAX / 8, "the factor is too large");
  indices_.resize(entries());
  values_.resize(entries());
  inverse_pivots_.setZero(size_);
  const Vector ordered_masses = pattern_.permutation * masses;
  std::vector<Index> ends(pattern_.starts.begin(), pattern_.starts.end() - 1);
  std::vector<Code> visited(size_, -1), pending(size_);
  CompensatedSums row(size_);  // the entry of a year takes a term from every firm
  Probes probes(kProbes, size_);
  std::minstd_rand random;  // unlike the distributions, the standard's engines are the same everywhere

  for (Code k = 0; k < size_; ++k) {
    if (k % 16 == 0) check_interrupt();
    // Scatter column k, and stack the columns of L that row k touches, children before parents.
    Index top = size_;
    visited[k] = k;
    for (SparseMatrix::InnerIterator entry(upper_, k); entry; ++entry) {
      row.add(entry.index(), entry.value());
      Index path = 0;
      for (Code j = entry.index(); visited[j] != k; j = pattern_.parent[j])
        visited[j] = k, pending[path++] = j;
      while (path > 0) pending[--top] = pending[--path];
    }
    for (int p = 0; p < kProbes; ++p) {
      const double uniform = 2.0 * double(random()) / double(std::minstd_rand::max()) - 1;
      probes(p, k) = std::sqrt(3 * ordered_masses[k]) * uniform;
    }
    for (; top < size_; ++top) {
      const Code j = pending[top];
      const double solved = row.take(j), entry = solved * inverse_pivots_[j];
      row.add_scaled(-solved, &indices_[pattern_.starts[j]], &values_[pattern_.starts[j]],
                     ends[j] - pattern_.starts[j]);
      row.add(k, -entry * solved);
      probes.col(k) -= entry * probes.col(j);
      indices_[ends[j]] = k, values_[ends[j]++] = entry;
    }
    const double pivot = row.take(k);
    const double mass = std::max(ordered_masses[k], probes.col(k).squaredNorm() / kProbes);
    if (!(pivot > kNullQuotient * mass)) continue;
    inverse_pivots_[k] = 1 / pivot;
    if (pivot < kClearQuotient * mass) rank_is_clear_ = false;
  }
  upper_ = SparseMatrix();
}

RowMatrix SparseLdl::solve(const RowMatrix& b) const {
  using Lanes = Eigen::Matrix<double, Eigen::Dynamic, kLanes, Eigen::RowMajor>;
  RowMatrix result(size_, b.cols());
  const Code* const position = pattern_.permutation.indices().data();
  Team(b.cols() / kLanes, 2.0 * double(entries() * b.cols())).run([&](Index task, int) {
    Lanes x(size_, kLanes);
    for (Index j = 0; j < size_; ++j) x.row(position[j]) = b.row(j).segment<kLanes>(task * kLanes);
    for (Index j = 0; j < size_; ++j) {
      const Eigen::RowVector4d solved = x.row(j);
      for (Index at = pattern_.starts[j]; at < pattern_.starts[j + 1]; ++at)
        x.row(indices_[at]) -= values_[at] * solved;
    }
    for (Index j = size_ - 1; j >= 0; --j) {
      Eigen::RowVector4d sum = x.row(j) * inverse_pivots_[j];
      for (Index at = pattern_.starts[j]; at < pattern_.starts[j + 1]; ++at)
        sum -= values_[at] * x.row(indices_[at]);
      x.row(j) = sum;
    }
    for (Index j = 0; j < size_; ++j) result.row(j).segment<kLanes>(task * kLanes) = x.row(position[j]);
  });
  return result;
}

void SparseLdl::invert_on_pattern() {
  // From the last column back: Z_ij = -sum_k Z_ik L_kj and Z_jj = 1 / d_j - sum_k Z_kj L_kj, over k in column
  // j.
  inverse_values_.assign(entries(), 0.0);
  inverse_diagonal_ = inverse_pivots_;
  std::vector<Index> slot(size_, -1);
  for (Index j = size_ - 1; j >= 0; --j) {
    check_interrupt();
    const Index begin = pattern_.starts[j], end = pattern_.starts[j + 1];
    for (Index at = begin; at < end; ++at) slot[indices_[at]] = at;
    for (Index at = begin; at < end; ++at) {
      const Code k = indices_[at];
      double sum = inverse_diagonal_[k] * values_[at];
      for (Index known = pattern_.starts[k]; known < pattern_.starts[k + 1]; ++known) {
        const Index other = slot[indices_[known]];
        if (other < begin || other >= end) continue;
        inverse_values_[other] -= inverse_values_[known] * values_[at];
        sum += inverse_values_[known] * values_[other];
      }
      inverse_values_[at] -= sum;
    }
    for (Index at = begin; at < end; ++at) inverse_diagonal_[j] -= inverse_values_[at] * values_[at];
  }
}

double SparseLdl::inverse(Index row, Index column) const {
  const auto [j, i] =
      std::minmax(pattern_.permutation.indices()[row], pattern_.permutation.indices()[column]);
  if (i == j) return inverse_diagonal_[j];
  const Index begin = pattern_.starts[j], end = pattern_.starts[j + 1];
  const Index if_dense = end - 1 - (indices_[end - 1] - i);
  if (if_dense >= begin && indices_[if_dense] == i) return inverse_values_[if_dense];
  return inverse_values_[std::lower_bound(&indices_[begin], indices_.data() + end, i) - indices_.data()];
}

}  // namespace panelcraft
