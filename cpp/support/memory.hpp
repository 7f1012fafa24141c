#pragma once

#include "support/types.hpp"

namespace panelcraft {

// Asks for large pages under a fresh allocation. Touching megabytes for the first time in 4 KB pages can cost
// more than the arithmetic done on them.
void prefer_large_pages(void* data, std::size_t bytes);

RowMatrix zero_table(Index rows, Index width);

inline void prefetch([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address);
#endif
}

}  // namespace panelcraft
