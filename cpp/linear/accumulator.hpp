#pragma once

#include <algorithm>

#include "groups/deviations.hpp"
#include "simd/kernels.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace panelcraft {

// A triangle that grows by tiles of rows.
class Accumulator {
 public:
  static constexpr Index kStride = TileReader::kStride;

  explicit Accumulator(Index columns)
      : r(RowMatrix::Zero(columns, columns)), storage_(kStride * table_width(columns)) {}

  double* column(Index j) { return storage_.data() + j * kStride; }

  void fold_tile(Index count) {
    const Index height = ceil_div(count, simd::kRowMultiple) * simd::kRowMultiple;
    for (Index j = 0; j < r.cols(); ++j) std::fill(column(j) + count, column(j) + height, 0.0);
    simd::kernels().reflect(r.data(), r.cols(), column(0), height, kStride);
  }

  template <class Rows>
  void fold(const Rows& rows) {
    for (Index begin = 0; begin < rows.rows(); begin += kTileRows) {
      if (r.cols() > 64) check_interrupt();
      const Index count = std::min(kTileRows, rows.rows() - begin);
      for (Index j = 0; j < r.cols(); ++j) {
        Eigen::Map<Vector>(column(j), count) = rows.col(j).segment(begin, count);
      }
      fold_tile(count);
    }
  }

  Matrix with_positive_diagonal() const {
    Matrix result = r;
    for (Index j = 0; j < r.rows(); ++j) {
      if (r(j, j) < 0) result.row(j) *= -1;
    }
    return result;
  }

  RowMatrix r;

 private:
  AlignedBuffer storage_;
};

}  // namespace panelcraft
