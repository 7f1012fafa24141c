#include "support/columns.hpp"

#include <algorithm>

#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

// Calls use(begin, count, column, values) with each tile of each column of X B.
template <class Use>
void for_product_tiles(const Columns& x, const Matrix& b, const Use& use) {
  require(b.rows() == x.size(), "the matrix needs one row per column");
  const auto& kernels = simd::kernels();
  parallel_ranges(x.rows, kChunkRows, double(b.size()), [&](Index first, Index last) {
    Matrix buffers(kTileRows, x.size());
    std::vector<const double*> sources(x.size());
    double product[kTileRows];
    for (Index begin = first; begin < last; begin += kTileRows) {
      const Index count = std::min(kTileRows, last - begin);
      for (Index j = 0; j < x.size(); ++j) sources[j] = x[j].read(begin, count, buffers.col(j).data());
      for (Index j = 0; j < b.cols(); ++j) {
        kernels.combine(sources.data(), b.data() + j * b.rows(), x.size(), count, product);
        use(begin, count, j, product);
      }
    }
  });
}

}  // namespace

const double* Column::read(Index begin, Index count, double* buffer) const {
  if (selection) {
    for (Index i = 0; i < count; ++i) buffer[i] = data[selection[begin + i] * stride];
  } else if (stride == 1) {
    return data + begin;
  } else {
    for (Index i = 0; i < count; ++i) buffer[i] = data[(begin + i) * stride];
  }
  return buffer;
}

Columns Columns::at(const std::vector<Code>& subset, Selections& selections) const {
  Columns result{list, Index(subset.size())};
  const Code *earlier = nullptr, *composed = subset.data();
  for (Column& column : result.list) {
    if (column.selection != earlier) {
      earlier = column.selection;
      std::vector<Code>& own = selections.emplace_back(subset);
      for (Code& row : own) row = earlier ? earlier[row] : row;
      composed = own.data();
    }
    column.selection = composed;
  }
  return result;
}

Vector sums_of_squares(const Columns& columns) {
  const auto& kernels = simd::kernels();
  Matrix partial = Matrix::Zero(columns.size(), ceil_div(columns.rows, kChunkRows));
  parallel_ranges(columns.rows, kChunkRows, double(columns.size()), [&](Index first, Index last) {
    double buffer[kTileRows];
    // Reading the columns side by side keeps several memory streams in flight.
    for (Index begin = first; begin < last; begin += kTileRows) {
      const Index count = std::min(kTileRows, last - begin);
      for (Index j = 0; j < columns.size(); ++j) {
        const double* values = columns[j].read(begin, count, buffer);
        partial(j, first / kChunkRows) += kernels.dot(values, values, count);
      }
    }
  });
  return partial.rowwise().sum();
}

void multiply(const Columns& x, const Matrix& b, const double* scale, double* out) {
  for_product_tiles(x, b, [&](Index begin, Index count, Index column, const double* values) {
    double* target = out + column * x.rows + begin;
    if (!scale) {
      std::copy_n(values, count, target);
      return;
    }
    for (Index i = 0; i < count; ++i) target[i] = values[i] * scale[begin + i];
  });
}

void multiply_by_level(const Columns& x, const Grouping& groups,
                       const Eigen::Ref<const RowMatrix>& coefficients, double* out) {
  require(groups.rows == x.rows && coefficients.rows() == groups.levels && coefficients.cols() == x.size(),
          "one coefficient per level and column is needed");
  parallel_ranges(x.rows, kChunkRows, double(x.size()), [&](Index first, Index last) {
    double buffer[kTileRows];
    for (Index begin = first; begin < last; begin += kTileRows) {
      const Index count = std::min(kTileRows, last - begin);
      std::fill_n(out + begin, count, 0.0);
      for (Index j = 0; j < x.size(); ++j) {
        const double* values = x[j].read(begin, count, buffer);
        for (Index i = 0; i < count; ++i)
          out[begin + i] += values[i] * coefficients(groups.codes[begin + i], j);
      }
    }
  });
}

void squared_row_norms(const Columns& x, const Matrix& b, double* out) {
  std::fill_n(out, x.rows, 0.0);
  for_product_tiles(x, b, [&](Index begin, Index count, Index, const double* values) {
    for (Index i = 0; i < count; ++i) out[begin + i] += values[i] * values[i];
  });
}

}  // namespace panelcraft
