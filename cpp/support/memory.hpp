#pragma once

#include <vector>

#include "support/types.hpp"

namespace panelcraft {

// Asks for large pages under a fresh allocation. Touching megabytes for the first time in 4 KB pages can cost
// more than the arithmetic done on them.
void prefer_large_pages(void* data, std::size_t bytes);

// Zeros that start on a cache line, so that no vector load straddles two.
class AlignedBuffer {
 public:
  explicit AlignedBuffer(Index size) : lines_(ceil_div(size, kPerLine)) {}

  double* data() { return reinterpret_cast<double*>(lines_.data()); }
  const double* data() const { return reinterpret_cast<const double*>(lines_.data()); }

 private:
  static constexpr Index kPerLine = 8;
  struct alignas(kPerLine * sizeof(double)) Line {
    double values[kPerLine];
  };
  std::vector<Line> lines_;
};

RowMatrix zero_table(Index rows, Index width);

inline void prefetch([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address);
#endif
}

}  // namespace panelcraft
