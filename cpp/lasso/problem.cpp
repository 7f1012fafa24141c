#include "lasso/problem.hpp"

#include <algorithm>
#include <cmath>

#include "linear/qr.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kLargestGram = 2000;  // columns; each thread holds a partial one
constexpr Index kSmallGram = 200;     // below it the Gram matrix pays even with fewer rows
constexpr Index kBlockColumns = 32, kGramChunk = 4 * kTileRows, kPanel = 12;
constexpr Index kTileStride = kTileRows + simd::kRowMultiple;

}  // namespace

LassoData LassoData::at(const std::vector<Code>& rows, Selections& selections) const {
  LassoData result = *this;
  for (Columns* block : {&result.free, &result.x, &result.y, &result.weights})
    *block = block->at(rows, selections);
  return result;
}

LassoProblem::LassoProblem(const LassoData& data)
    : data_(data),
      total_weight_(double(data.rows())),
      has_gram_(size() < kSmallGram || (data.rows() >= size() && size() <= kLargestGram)) {
  require(data.penalty_weights.size() == 0 || data.penalty_weights.size() == size(),
          "one penalty weight per column is needed");
  const Index rows = data.rows(), free = data.free.size();
  if (data.weights.size()) {
    roots_.resize(rows);
    for (Index i = 0; i < rows; ++i) roots_[i] = std::sqrt(data.weights[0][i]);
    total_weight_ = roots_.squaredNorm();
  }
  basis_.reset(rows, free + data.y.size());
  for (Index j = 0; j < basis_.columns(); ++j)
    read_weighted(j < free ? data.free[j] : data.y[j - free], 0, rows, basis_.data(j));
  basis_.run(free);
  for (Index j = 0; j < free; ++j) basis_[j] *= basis_.is_kept(j) ? 1 / basis_.r(j, j) : 0;
  for (Index j = free; j < basis_.columns(); ++j) {
    if (basis_.vanishes(j)) basis_[j].setZero();
  }
  find_loadings();
  kept_ = AlignedBuffer(size() * kept_height());
  set_scales(has_gram_ ? form_gram() : form_columns());

  correlations_ = inverse_lengths_.asDiagonal() * correlations_;
  Eigen::Map<Matrix> kept(kept_.data(), kept_height(), size());
  parallel_ranges(size(), kBlockColumns, double(kept_height()), [&](Index first, Index last) {
    for (Index j = first; j < last; ++j) {
      kept.col(j) *= inverse_lengths_[j];
      if (has_gram_) kept.col(j).array() *= inverse_lengths_.array();
    }
  });
}

void LassoProblem::read_weighted(const Column& column, Index begin, Index count, double* out) const {
  if (const double* values = column.read(begin, count, out); values != out) std::copy_n(values, count, out);
  if (roots_.size()) Eigen::Map<Vector>(out, count).array() *= roots_.segment(begin, count).array();
}

void LassoProblem::read_net(Index j, Index begin, Index count, double* out) const {
  read_weighted(data_.x[j], begin, count, out);
  for (Index k = 0; k < loadings_.rows(); ++k) {
    const double* direction = basis_.data(k) + begin;
    const double factor = -loadings_(k, j);
    simd::kernels().accumulate(&direction, &factor, 1, count, out);
  }
}

void LassoProblem::find_loadings() {
  const Index rows = data_.rows(), free = data_.free.size();
  const bool needs_sums = data_.scale == LassoData::Scale::spread && !data_.starts_with_constant;
  loadings_.setZero(free, size()), sums_.setZero(size());
  if (!free && !needs_sums) return;
  parallel_ranges(size(), kBlockColumns, 4.0 * double(rows * (free + 1)), [&](Index first, Index last) {
    double buffer[kTileRows];
    for (Index begin = 0; begin < rows; begin += kTileRows) {
      if (begin / kTileRows % 16 == 15) check_interrupt();
      const Index count = std::min(kTileRows, rows - begin);
      for (Index j = first; j < last; ++j) {
        read_weighted(data_.x[j], begin, count, buffer);
        for (Index k = 0; k < free; ++k)
          loadings_(k, j) += simd::kernels().dot(buffer, basis_.data(k) + begin, count);
        const Eigen::Map<const Vector> values(buffer, count);
        if (needs_sums) sums_[j] += roots_.size() ? values.dot(roots_.segment(begin, count)) : values.sum();
      }
    }
  });
}

Vector LassoProblem::form_gram() {
  const Index rows = data_.rows(), p = size(), responses = data_.y.size();
  struct Partial {
    AlignedBuffer tile{0};
    Matrix products;  // [X'X, X'y], the first in its lower triangle
  };
  const Team team(ceil_div(rows, kGramChunk), double(rows) * double(p * (p + responses)));
  std::vector<Partial> partials(team.slots());
  Matrix total = Matrix::Zero(p, p + responses);
  const auto compute = [&](Index task, int slot) {
    Partial& partial = partials[slot];
    if (!partial.products.size()) partial.tile = AlignedBuffer(kTileStride * p);
    partial.products.setZero(p, p + responses);
    std::vector<const double*> columns(p + responses);
    for (Index begin = task * kGramChunk; begin < std::min(rows, (task + 1) * kGramChunk);
         begin += kTileRows) {
      const Index count = std::min(kTileRows, rows - begin), padded = std::min(kTileRows, height() - begin);
      for (Index j = 0; j < p; ++j) {
        double* column = partial.tile.data() + j * kTileStride;
        read_net(j, begin, count, column);
        std::fill(column + count, column + padded, 0.0);
        columns[j] = column;
      }
      for (Index k = 0; k < responses; ++k) columns[p + k] = response(k) + begin;
      const auto add_dots = simd::kernels().add_dots;
      for (Index j = 0; j < p; j += kPanel) {
        add_dots(&columns[j], p - j, &columns[j], std::min(kPanel, p - j), padded, &partial.products(j, j),
                 p);
      }
      add_dots(columns.data(), p, columns.data() + p, responses, padded, partial.products.data() + p * p, p);
    }
  };
  team.run(compute, [&](Index, int slot) { total += partials[slot].products; });
  Eigen::Map<Matrix>(kept_.data(), p, p) = total.leftCols(p).selfadjointView<Eigen::Lower>();
  correlations_ = total.rightCols(responses);
  return total.diagonal();
}

Vector LassoProblem::form_columns() {
  const Index rows = data_.rows();
  Vector squares(size());
  correlations_.resize(size(), data_.y.size());
  parallel_ranges(size(), kBlockColumns, 8.0 * double(rows), [&](Index first, Index last) {
    for (Index j = first; j < last; ++j) {
      double* column = kept_.data() + j * height();
      read_net(j, 0, rows, column);
      squares[j] = simd::kernels().dot(column, column, height());
      for (Index k = 0; k < data_.y.size(); ++k)
        correlations_(j, k) = simd::kernels().dot(column, response(k), height());
    }
  });
  return squares;
}

void LassoProblem::set_scales(const Vector& squares) {
  using Scale = LassoData::Scale;
  inverse_lengths_.setZero(size()), costs_.setOnes(size());
  for (Index j = 0; j < size(); ++j) {
    const double whole = squares[j] + loadings_.col(j).squaredNorm();
    if (!(std::sqrt(squares[j]) > 10 * kDataPrecision * std::sqrt(whole))) continue;
    double variation = data_.scale == Scale::none ? total_weight_ : squares[j];
    if (data_.scale == Scale::spread && data_.starts_with_constant) {
      variation += loadings_.col(j).tail(loadings_.rows() - 1).squaredNorm();
    } else if (data_.scale == Scale::spread) {
      variation = whole - sums_[j] * sums_[j] / total_weight_;
      if (variation < 1e-12 * whole) variation = whole;  // a constant is charged by its size
    }
    inverse_lengths_[j] = 1 / std::sqrt(squares[j]);
    costs_[j] = std::sqrt(total_weight_ * variation) * inverse_lengths_[j];
  }
  if (data_.penalty_weights.size()) costs_.array() *= data_.penalty_weights.array();
}

void LassoProblem::write_unit_column(Index j, double* out) const {
  read_net(j, 0, data_.rows(), out);
  Eigen::Map<Vector>(out, data_.rows()) *= inverse_lengths_[j];
  std::fill(out + data_.rows(), out + height(), 0.0);
}

double LassoProblem::response_squares(Index k) const { return basis_.squares(data_.free.size() + k); }

Vector LassoProblem::free_coefficients(Index k, const Vector& coefficients) const {
  const Index free = data_.free.size();
  Vector result = basis_.triangle().col(free + k) - loadings_ * coefficients;
  for (Index i = free - 1; i >= 0; --i) {
    for (Index later = i + 1; later < free; ++later) result[i] -= basis_.r(i, later) * result[later];
    result[i] = basis_.is_kept(i) ? result[i] / basis_.r(i, i) : 0;
  }
  return result;
}

}  // namespace panelcraft
