#pragma once

#include <vector>

#include "support/types.hpp"

namespace panelcraft {

// Writes each key's rank among the distinct keys to `codes`, and returns the distinct keys in ascending
// order.
std::vector<std::int64_t> factorize(const std::int64_t* keys, Index rows, Code* codes);

}  // namespace panelcraft
