// A tall matrix as a list of borrowed columns, so that a data frame is read where it lies.
#pragma once

#include <list>
#include <vector>

#include "support/types.hpp"

namespace panelcraft {

constexpr Index kTileRows = 256;     // a dozen columns of this height stay in the first-level cache
constexpr Index kChunkRows = 16384;  // the rows of one parallel task

struct Column {
  const double* data = nullptr;
  Index stride = 1;
  const Code* selection = nullptr;  // row i is data[selection[i] * stride], or data[i * stride] if null

  double operator[](Index row) const { return data[(selection ? selection[row] : row) * stride]; }

  // Rows [begin, begin + count), contiguous: in place when possible, otherwise gathered into `buffer`.
  const double* read(Index begin, Index count, double* buffer) const;
};

using Selections = std::list<std::vector<Code>>;

struct Columns {
  std::vector<Column> list;
  Index rows = 0;

  Index size() const { return static_cast<Index>(list.size()); }
  const Column& operator[](Index column) const { return list[column]; }

  // Columns [first, first + count).
  Columns slice(Index first, Index count) const {
    return {{list.begin() + first, list.begin() + first + count}, rows};
  }

  // These of the rows. The result borrows from `subset` and `selections`.
  Columns at(const std::vector<Code>& subset, Selections& selections) const;

  static Columns of(const Eigen::Ref<const Matrix>& matrix) {
    Columns result{{}, matrix.rows()};
    for (Index j = 0; j < matrix.cols(); ++j)
      result.list.push_back({matrix.data() + j * matrix.outerStride()});
    return result;
  }
};

// Each column's sum of squares. It is NaN or infinite if any entry is, so one pass also validates the data.
Vector sums_of_squares(const Columns& columns);

// out = diag(scale) X B, column-major. Null `scale` stands for ones.
void multiply(const Columns& x, const Matrix& b, const double* scale, double* out);

// out[i] = row i of X, times the row of `coefficients` for its level.
void multiply_by_level(const Columns& x, const Grouping& groups,
                       const Eigen::Ref<const RowMatrix>& coefficients, double* out);

// out[i] = |row i of X B|^2, without storing X B.
void squared_row_norms(const Columns& x, const Matrix& b, double* out);

}  // namespace panelcraft
