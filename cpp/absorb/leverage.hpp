#pragma once

#include "absorb/sparse_ldl.hpp"

namespace panelcraft {

// out[i] = w_i d_i'S^- d_i, where d_i is row i of M1 D2: the leverage that the other effects add to D1's.
void reduced_leverage(const GroupedRows& rows, SparseLdl& factor, double* out);

}  // namespace panelcraft
