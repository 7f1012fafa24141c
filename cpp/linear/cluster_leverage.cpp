#include "linear/cluster_leverage.hpp"

#include <algorithm>
#include <cmath>

#include "groups/structure.hpp"
#include "linear/dense.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr double kOne = 1 - 1e-9, kZero = 1e-14;  // as eigenvalues of a hat matrix
constexpr double kTolerance = 1e-13;              // of a Lanczos iteration
constexpr double kSmallStep = 1e-6;               // after which it has probably converged

// (1 - lambda)^-power, or zero where lambda is one.
Vector powered(const Vector& eigenvalues, double power) {
  return eigenvalues.unaryExpr(
      [=](double value) { return value < kOne ? std::pow(1 - value, -power) : 0.0; });
}

// The eigenvalues of U_g'U_g that are not zero, and their vectors, from the smaller of U_g'U_g and U_g U_g'.
Spectrum spectrum_of(const Matrix& rows) {
  const bool is_short = rows.rows() < rows.cols();
  const Matrix tall = is_short ? Matrix(rows.transpose()) : rows;
  const Spectrum whole = symmetric_spectrum(cross(tall, tall));
  if (whole.values.hasNaN())
    throw NotConverged("a cluster's leverages could not be found; use cov='cluster'");
  const Index rank = (whole.values.array() > kZero).count();
  Spectrum kept{whole.values.head(rank), whole.vectors.leftCols(rank)};
  if (is_short)
    kept.vectors = product(tall, kept.vectors) * kept.values.cwiseSqrt().cwiseInverse().asDiagonal();
  return kept;
}

// (I - U U')^-p = I + U V diag(((1 - lambda)^-p - 1) / lambda) V'U'
void adjust_by_spectrum(const Matrix& rows, double power, Matrix& columns, Vector& alone) {
  const Spectrum spectrum = spectrum_of(rows);
  const Matrix along = cross(spectrum.vectors, cross(rows, columns));
  for (Index i = 0; i < along.rows() && spectrum.values[i] >= kOne; ++i)
    alone += along.row(i).cwiseAbs2().transpose();
  const Vector change = (powered(spectrum.values, power).array() - 1) / spectrum.values.array();
  columns += product(rows, product(spectrum.vectors, Matrix(change.asDiagonal() * along)));
}

// Sparse columns on one cluster's rows, with the levels that it touches numbered afresh.
class LocalColumns {
 public:
  LocalColumns(const std::vector<Component>& components, const RowOrder& order, Index begin, Index size) {
    for (const Component& component : components) {
      for (Index i = 0; i < size; ++i) {
        const Index row = order.row(begin + i);
        const double value = value_or_one(component.values, row);
        if (value == 0) continue;
        entries_.push_back({Code(i), component.groups.codes[row], value});
        levels.push_back(component.groups.codes[row]);
      }
    }
    std::sort(levels.begin(), levels.end());
    levels.erase(std::unique(levels.begin(), levels.end()), levels.end());
    for (Entry& entry : entries_)
      entry.column = Code(std::lower_bound(levels.begin(), levels.end(), entry.column) - levels.begin());
  }

  Vector sums(const Vector& values) const {
    Vector result = Vector::Zero(Index(levels.size()));
    for (const Entry& entry : entries_) result[entry.column] += entry.value * values[entry.row];
    return result;
  }

  void add_times(const Vector& coefficients, Vector& values) const {
    for (const Entry& entry : entries_) values[entry.row] += entry.value * coefficients[entry.column];
  }

  std::vector<Code> levels;

 private:
  struct Entry {
    Code row, column;
    double value;
  };
  std::vector<Entry> entries_;
};

// H_gg = U U' + M D P D'M
struct HatBlock {
  const Matrix& rows;
  LocalColumns inside, others;
  const double* inverse;
  Index inverse_size;

  Vector times(const Vector& values) const {
    Vector result = values;
    inside.add_times(-inside.sums(result), result);
    const Vector sums = others.sums(result);
    Vector solved = Vector::Zero(sums.size());
    for (Index a = 0; a < sums.size(); ++a) {
      const double* line = inverse + others.levels[a] * inverse_size;
      double total = line[others.levels[a]] * sums[a];
      for (Index b = 0; b < a; ++b) {
        total += line[others.levels[b]] * sums[b];
        solved[b] += line[others.levels[b]] * sums[a];
      }
      solved[a] = total;
    }
    result.setZero();
    others.add_times(solved, result);
    inside.add_times(-inside.sums(result), result);
    for (Index j = 0; j < rows.cols(); ++j) result += rows.col(j).dot(values) * rows.col(j);
    return result;
  }
};

// Lanczos: f(H) v = |v| K f(T) e_1, where K is an orthonormal basis of v, H v, ... and T = K'H K. It is exact
// once K is as wide as the cluster is long. Returns the squared length of v along eigenvalues of one.
double adjust_by_iteration(const HatBlock& hat, double power, Eigen::Ref<Vector> column) {
  const double length = column.norm();
  if (!(length > 0)) return 0;
  std::vector<Vector> krylov{column / length};
  std::vector<double> diagonal, beside;
  for (Index steps = 1, next_check = 8;; ++steps) {
    check_interrupt();
    Vector next = hat.times(krylov.back());
    diagonal.push_back(next.dot(krylov.back()));
    for (int pass = 0; pass < 2; ++pass) {
      for (const Vector& earlier : krylov) next -= earlier.dot(next) * earlier;
    }
    const double step = next.norm();
    const bool is_last = steps == column.size() || !(step > kTolerance);
    if (is_last || step < kSmallStep || steps >= next_check) {
      next_check = steps + steps / 2;
      Matrix tridiagonal = Matrix::Zero(steps, steps);
      for (Index i = 0; i < steps; ++i) tridiagonal(i, i) = diagonal[i];
      for (Index i = 1; i < steps; ++i) tridiagonal(i, i - 1) = tridiagonal(i - 1, i) = beside[i - 1];
      const Spectrum spectrum = symmetric_spectrum(tridiagonal);
      const Vector first = spectrum.vectors.row(0).transpose();
      const Vector answer =
          product(spectrum.vectors, Matrix(powered(spectrum.values, power).cwiseProduct(first)));
      if (is_last || step * std::abs(answer[steps - 1]) <= kTolerance * std::max(1.0, answer.norm())) {
        column.setZero();
        for (Index i = 0; i < steps; ++i) column += length * answer[i] * krylov[i];
        return length * length * first.head((spectrum.values.array() >= kOne).count()).squaredNorm();
      }
    }
    beside.push_back(step);
    krylov.push_back(next / step);
  }
}

}  // namespace

Vector cluster_leverage(const Columns& basis, const SparseEffects* effects, const Grouping& clusters,
                        const double* weights, double power, const Columns& values, double* adjusted) {
  require(basis.rows == clusters.rows && values.rows == clusters.rows, "the shapes differ");
  const RowOrder order = order_rows(clusters);
  const Index width = basis.size(), rows_each = basis.rows / (clusters.levels + 1) + 1;
  const Index chunk = 512 / rows_each + 1;
  const Team team(ceil_div(clusters.levels, chunk),
                  double(basis.rows) * double((width + values.size()) * (width + (effects ? 100 : 0))));
  std::vector<Vector> partials(team.slots());
  Vector alone = Vector::Zero(values.size());

  const auto adjust_chunk = [&](Index task, int slot) {
    partials[slot] = Vector::Zero(values.size());
    Matrix rows, columns;
    for (Index g = task * chunk; g < std::min(clusters.levels, (task + 1) * chunk); ++g) {
      const Index begin = order.starts[g], size = order.starts[g + 1] - begin;
      rows.resize(size, width), columns.resize(size, values.size());
      gather_rows(basis, order, begin, size, weights, rows.data(), size);
      gather_rows(values, order, begin, size, weights, columns.data(), size);
      if (effects) {
        const HatBlock hat{rows, LocalColumns(effects->inside, order, begin, size),
                           LocalColumns(effects->others, order, begin, size), effects->inverse,
                           effects->others.front().groups.levels};
        for (Index j = 0; j < values.size(); ++j)
          partials[slot][j] += adjust_by_iteration(hat, power, columns.col(j));
      } else {
        adjust_by_spectrum(rows, power, columns, partials[slot]);
      }
      for (Index j = 0; j < values.size(); ++j) {
        for (Index i = 0; i < size; ++i) {
          const Index row = order.row(begin + i);
          adjusted[j * basis.rows + row] = columns(i, j) / std::sqrt(value_or_one(weights, row));
        }
      }
    }
  };
  team.run(adjust_chunk, [&](Index, int slot) { alone += partials[slot]; });
  return alone;
}

}  // namespace panelcraft
