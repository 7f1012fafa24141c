#include "linear/long_run.hpp"

#include <algorithm>

#include "groups/calendar.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {

Matrix bartlett_sum(const Columns& scores, const Grouping& entities, const std::int64_t* positions,
                    std::int64_t lags) {
  require(scores.rows == entities.rows, "the codes and columns differ in length");
  require(lags >= 0, "lags must not be negative");
  const RowOrder order = order_by_time(entities, positions);
  const Index width = scores.size();
  const auto& kernels = simd::kernels();

  // half = sum of s_t (s_t / 2 + weighted earlier scores)'; the answer is half + half'.
  const Team team(ceil_div(scores.rows, kChunkRows), double(scores.rows) * double(width * width));
  Matrix half = Matrix::Zero(width, width);
  std::vector<Matrix> partials(team.slots(), half);
  const auto sum_chunk = [&](Index task, int slot) {
    Matrix current(kTileRows, width), smoothed(kTileRows, width);
    partials[slot].setZero();
    const Index last = std::min(scores.rows, (task + 1) * kChunkRows);
    for (Index begin = task * kChunkRows; begin < last; begin += kTileRows) {
      const Index count = std::min(kTileRows, last - begin);
      for (Index i = 0; i < count; ++i) {
        if (i == 0 || lags > kTileRows) check_interrupt();
        const Code row = order.rows[begin + i];
        for (Index j = 0; j < width; ++j) smoothed(i, j) = (current(i, j) = scores[j][row]) / 2;
        for (Index at = begin + i - 1; at >= order.starts[entities.codes[row]]; --at) {
          const std::int64_t distance = positions[row] - positions[order.rows[at]];
          if (distance > lags) break;
          const double weight = 1 - double(distance) / (double(lags) + 1);
          for (Index j = 0; j < width; ++j) smoothed(i, j) += weight * scores[j][order.rows[at]];
        }
      }
      for (Index b = 0; b < width; ++b) {
        if (b % 64 == 63) check_interrupt();
        for (Index a = 0; a < width; ++a)
          partials[slot](a, b) += kernels.dot(&current(0, a), &smoothed(0, b), count);
      }
    }
  };
  team.run(sum_chunk, [&](Index, int slot) { half += partials[slot]; });
  return half + half.transpose();
}

}  // namespace panelcraft
