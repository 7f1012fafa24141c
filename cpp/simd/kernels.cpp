// Built once per instruction set. Use no Eigen and no standard templates here: see quad.hpp.
#include "simd/kernels.hpp"

#include <math.h>

#include "simd/quad.hpp"
#include "simd/windows.hpp"

namespace panelcraft::simd {
namespace {

inline double value_or_one(const double* values, Size i) { return values ? values[i] : 1.0; }

double dot(const double* a, const double* b, Size count) {
  Quad sums[4] = {splat(0), splat(0), splat(0), splat(0)};
  Size i = 0;
  for (; i + 16 <= count; i += 16) {
    for (int q = 0; q < 4; ++q) sums[q] = multiply_add(load(a + i + 4 * q), load(b + i + 4 * q), sums[q]);
  }
  for (; i + 4 <= count; i += 4) sums[0] = multiply_add(load(a + i), load(b + i), sums[0]);
  double sum = total((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

void combine(const double* const* columns, const double* factors, Size width, Size count, double* out) {
  Size i = 0;
  for (; i + 16 <= count; i += 16) {
    Quad sums[4] = {splat(0), splat(0), splat(0), splat(0)};
    for (Size j = 0; j < width; ++j) {
      if (factors[j] == 0) continue;
      const Quad factor = splat(factors[j]);
      for (int q = 0; q < 4; ++q) sums[q] = multiply_add(load(columns[j] + i + 4 * q), factor, sums[q]);
    }
    for (int q = 0; q < 4; ++q) store(out + i + 4 * q, sums[q]);
  }
  for (; i < count; ++i) {
    double sum = 0;
    for (Size j = 0; j < width; ++j) sum += factors[j] == 0 ? 0 : columns[j][i] * factors[j];
    out[i] = sum;
  }
}

template <int Count>
void accumulate_columns(const double* const* columns, const double* factors, Size count, double* out) {
  const double* own[Count];
  Wide wide[Count];
  for (int c = 0; c < Count; ++c) own[c] = columns[c], wide[c] = splat_wide(factors[c]);
  Size i = 0;
  for (; i + kWide <= count; i += kWide) {
    Wide sum = load_wide(out + i);
    for (int c = 0; c < Count; ++c) sum = multiply_add(load_wide(own[c] + i), wide[c], sum);
    store(out + i, sum);
  }
  for (; i < count; ++i) {
    double sum = out[i];
    for (int c = 0; c < Count; ++c) sum += own[c][i] * factors[c];
    out[i] = sum;
  }
}

void accumulate(const double* const* columns, const double* factors, Size width, Size count, double* out) {
  Size j = 0;
  for (; j + 8 <= width; j += 8) accumulate_columns<8>(columns + j, factors + j, count, out);
  for (; j + 4 <= width; j += 4) accumulate_columns<4>(columns + j, factors + j, count, out);
  for (; j < width; ++j) accumulate_columns<1>(columns + j, factors + j, count, out);
}

template <int Left, int Right>
void add_dot_block(const double* const* left, const double* const* right, Size count, double* out,
                   Size stride) {
  Wide sums[Right][Left];
  for (auto& row : sums) {
    for (Wide& sum : row) sum = splat_wide(0);
  }
  for (Size i = 0; i < count; i += kWide) {
    Wide shared[Right];
    for (int b = 0; b < Right; ++b) shared[b] = load_wide(right[b] + i);
    for (int a = 0; a < Left; ++a) {
      const Wide own = load_wide(left[a] + i);
      for (int b = 0; b < Right; ++b) sums[b][a] = multiply_add(own, shared[b], sums[b][a]);
    }
  }
  for (int b = 0; b < Right; ++b) {
    if constexpr (Left == 4) {
      Quad w = folded(sums[b][0]), x = folded(sums[b][1]), y = folded(sums[b][2]), z = folded(sums[b][3]);
      transpose(w, x, y, z);
      store(out + b * stride, load(out + b * stride) + ((w + x) + (y + z)));
    } else {
      for (int a = 0; a < Left; ++a) out[a + b * stride] += total(folded(sums[b][a]));
    }
  }
}

template <int Left>
void add_dot_rows(const double* const* left, const double* const* right, Size right_count, Size count,
                  double* out, Size stride) {
  Size b = 0;
  if constexpr (kWide == 8) {  // which comes with twice the registers
    for (; b + 4 <= right_count; b += 4)
      add_dot_block<Left, 4>(left, right + b, count, out + b * stride, stride);
  }
  for (; b + 3 <= right_count && b + 4 != right_count; b += 3)
    add_dot_block<Left, 3>(left, right + b, count, out + b * stride, stride);
  for (; b + 2 <= right_count; b += 2)
    add_dot_block<Left, 2>(left, right + b, count, out + b * stride, stride);
  if (b < right_count) add_dot_block<Left, 1>(left, right + b, count, out + b * stride, stride);
}

void add_dots(const double* const* left, Size left_count, const double* const* right, Size right_count,
              Size count, double* out, Size stride) {
  Size a = 0;
  for (; a + 4 <= left_count; a += 4) add_dot_rows<4>(left + a, right, right_count, count, out + a, stride);
  for (; a + 2 <= left_count; a += 2) add_dot_rows<2>(left + a, right, right_count, count, out + a, stride);
  if (a < left_count) add_dot_rows<1>(left + a, right, right_count, count, out + a, stride);
}

void combine_four(const double* const* columns, const double* const* factors, Size width, Size count,
                  double* const* out) {
  const double* const sets[4] = {factors[0], factors[1], factors[2], factors[3]};
  for (Size i = 0; i < count; i += kRowMultiple) {
    Quad low[4], high[4];
    for (int s = 0; s < 4; ++s) low[s] = high[s] = splat(0);
    for (Size j = 0; j < width; ++j) {
      const Quad first = load(columns[j] + i), second = load(columns[j] + i + 4);
      for (int s = 0; s < 4; ++s) {
        const Quad factor = splat(sets[s][j]);
        low[s] = multiply_add(first, factor, low[s]), high[s] = multiply_add(second, factor, high[s]);
      }
    }
    for (int s = 0; s < 4; ++s) store(out[s] + i, low[s]), store(out[s] + i + 4, high[s]);
  }
}

void scatter(const double* const* columns, const double* shift, Size count, TableLink link, double* table) {
  const double *x0 = columns[0], *x1 = columns[1], *x2 = columns[2], *x3 = columns[3];
  const Quad centre = load(shift);
  const auto add_row = [&](Size i, Quad row) {
    double* cell = table + (link.offset + link.codes[i]) * kLanes;
    row = row - centre;
    store(cell, link.values ? multiply_add(row, splat(link.values[i]), load(cell)) : load(cell) + row);
  };
  Size i = 0;
  for (; i + 4 <= count; i += 4) {
    Quad a = load(x0 + i), b = load(x1 + i), c = load(x2 + i), d = load(x3 + i);
    transpose(a, b, c, d);
    add_row(i, a), add_row(i + 1, b), add_row(i + 2, c), add_row(i + 3, d);
  }
  for (; i < count; ++i) {
    const double row[4] = {x0[i], x1[i], x2[i], x3[i]};
    add_row(i, load(row));
  }
}

void add_moments(const double* const* columns, const double* shift, Size count, const double* weights,
                 double* moments) {
  Quad sums[4], squares[4];
  for (int j = 0; j < 4; ++j) sums[j] = squares[j] = splat(0);
  Size i = 0;
  for (; i + 4 <= count; i += 4) {
    const Quad weight = weights ? load(weights + i) : splat(1);
    for (int j = 0; j < 4; ++j) {
      const Quad x = load(columns[j] + i) - splat(shift[j]), weighted = x * weight;
      sums[j] = sums[j] + weighted;
      squares[j] = multiply_add(weighted, x, squares[j]);
    }
  }
  for (int j = 0; j < 4; ++j) {
    moments[j] += total(sums[j]);
    moments[4 + j] += total(squares[j]);
    for (Size rest = i; rest < count; ++rest) {
      const double x = columns[j][rest] - shift[j], weighted = x * value_or_one(weights, rest);
      moments[j] += weighted;
      moments[4 + j] += weighted * x;
    }
  }
}

void subtract(const double* const* columns, Size count, const TableLink* links, Size link_count,
              const double* table, Size width, double* tile, Size tile_stride) {
  const auto add_link = [&](const TableLink& link, Size i, Quad sum) {
    const Quad cell = load(table + (link.offset + link.codes[i]) * width);
    return link.values ? multiply_add(cell, splat(link.values[i]), sum) : sum + cell;
  };
  const double *x0 = columns[0], *x1 = columns[1], *x2 = columns[2], *x3 = columns[3];
  Size i = 0;
  for (; i + 4 <= count; i += 4) {
    Quad a = splat(0), b = a, c = a, d = a;
    for (Size l = 0; l < link_count; ++l) {
      const TableLink link = links[l];
      a = add_link(link, i, a), b = add_link(link, i + 1, b);
      c = add_link(link, i + 2, c), d = add_link(link, i + 3, d);
    }
    transpose(a, b, c, d);
    store(tile + i, load(x0 + i) - a);
    store(tile + tile_stride + i, load(x1 + i) - b);
    store(tile + 2 * tile_stride + i, load(x2 + i) - c);
    store(tile + 3 * tile_stride + i, load(x3 + i) - d);
  }
  for (; i < count; ++i) {
    Quad sum = splat(0);
    for (Size l = 0; l < link_count; ++l) sum = add_link(links[l], i, sum);
    double fitted[4];
    store(fitted, sum);
    for (int j = 0; j < 4; ++j) tile[j * tile_stride + i] = columns[j][i] - fitted[j];
  }
}

// The Householder reflection I - tau [1; v / pivot] [1; v / pivot]', applied to `Count` columns whose top
// entries are `tops`.
template <int Count>
void reflect_columns(const double* v, double tau, double inverse_pivot, double* tops, double* columns,
                     Size height, Size stride) {
  Quad even[Count], odd[Count];
  for (int c = 0; c < Count; ++c) even[c] = odd[c] = splat(0);
  for (Size i = 0; i < height; i += kRowMultiple) {
    const Quad low = load(v + i), high = load(v + i + 4);
    for (int c = 0; c < Count; ++c) {
      even[c] = multiply_add(low, load(columns + c * stride + i), even[c]);
      odd[c] = multiply_add(high, load(columns + c * stride + i + 4), odd[c]);
    }
  }
  Quad factors[Count];
  for (int c = 0; c < Count; ++c) {
    const double step = tau * (tops[c] + total(even[c] + odd[c]) * inverse_pivot);
    tops[c] -= step;
    factors[c] = splat(-step * inverse_pivot);
  }
  for (Size i = 0; i < height; i += 4) {
    const Quad direction = load(v + i);
    for (int c = 0; c < Count; ++c) {
      double* cell = columns + c * stride + i;
      store(cell, multiply_add(direction, factors[c], load(cell)));
    }
  }
}

void reflect(double* r, Size width, double* tile, Size height, Size stride) {
  // Below this, a sum of squares has lost bits to underflow and the reflection would not be orthogonal.
  constexpr double kNegligible = 1e-280;
  for (Size j = 0; j < width; ++j) {
    const double* v = tile + j * stride;
    double* row = r + j * width;
    const double below = dot(v, v, height), top = row[j];
    if (below < kNegligible) continue;
    const double diagonal = -copysign(sqrt(top * top + below), top);
    const double tau = (diagonal - top) / diagonal, inverse_pivot = 1 / (top - diagonal);
    row[j] = diagonal;
    Size c = j + 1;
    for (; c + 4 <= width; c += 4) {
      reflect_columns<4>(v, tau, inverse_pivot, row + c, tile + c * stride, height, stride);
    }
    if (width - c == 3) reflect_columns<3>(v, tau, inverse_pivot, row + c, tile + c * stride, height, stride);
    if (width - c == 2) reflect_columns<2>(v, tau, inverse_pivot, row + c, tile + c * stride, height, stride);
    if (width - c == 1) reflect_columns<1>(v, tau, inverse_pivot, row + c, tile + c * stride, height, stride);
  }
}

template <int Count>
void project_columns(const double* v, double inverse_length, double* columns, Size height, double* r) {
  Quad even[Count], odd[Count];
  for (int c = 0; c < Count; ++c) even[c] = odd[c] = splat(0);
  for (Size i = 0; i < height; i += kRowMultiple) {
    const Quad low = load(v + i), high = load(v + i + 4);
    for (int c = 0; c < Count; ++c) {
      even[c] = multiply_add(low, load(columns + c * height + i), even[c]);
      odd[c] = multiply_add(high, load(columns + c * height + i + 4), odd[c]);
    }
  }
  Quad factors[Count];
  for (int c = 0; c < Count; ++c) {
    r[c] = total(even[c] + odd[c]) * inverse_length;
    factors[c] = splat(-r[c] * inverse_length);
  }
  for (Size i = 0; i < height; i += 4) {
    const Quad direction = load(v + i);
    for (int c = 0; c < Count; ++c) {
      double* cell = columns + c * height + i;
      store(cell, multiply_add(direction, factors[c], load(cell)));
    }
  }
}

void sweep(double* tile, Size width, Size pivots, Size height, const double* floors, double* r) {
  for (Size j = 0; j < pivots; ++j) {
    const double* v = tile + j * height;
    double* row = r + j * width;
    for (Size c = 0; c < width; ++c) row[c] = 0;
    const double squares = dot(v, v, height);
    if (!(squares > floors[j])) continue;
    row[j] = sqrt(squares);
    const double inverse = 1 / row[j];
    Size c = j + 1;
    for (; c + 4 <= width; c += 4) project_columns<4>(v, inverse, tile + c * height, height, row + c);
    if (width - c == 3) project_columns<3>(v, inverse, tile + c * height, height, row + c);
    if (width - c == 2) project_columns<2>(v, inverse, tile + c * height, height, row + c);
    if (width - c == 1) project_columns<1>(v, inverse, tile + c * height, height, row + c);
  }
}

// `Quads` vectors of table columns, from `column` on. A positive `Plain` promises that many other components,
// and that every component is a set of dummies.
template <int Quads, int Plain>
void eliminate_columns(const GroupedDesign& design, Size first_group, Size last_group, const Elimination& job,
                       Size column) {
  const Size width = job.width, other_count = Plain ? Plain : design.other_count;
  const Size basis_size = Plain ? 1 : design.basis_size;
  const double* const weights = design.weights;
  const double* const b = job.b ? job.b + column : nullptr;
  double* const image = job.image ? job.image + column : nullptr;
  TableLink plain[Plain ? Plain : 1];
  for (int o = 0; o < Plain; ++o) plain[o] = {design.others[o].codes, nullptr, design.others[o].offset};
  const TableLink* const others = Plain ? plain : design.others;

  // sum += factor * (row i of D2 b)
  const auto gather = [&](Size i, double factor, Quad* sum) {
    for (Size o = 0; o < other_count; ++o) {
      const double* cell = b + (others[o].offset + others[o].codes[i]) * width;
      const Quad scale = splat(Plain ? factor : factor * value_or_one(others[o].values, i));
      for (int q = 0; q < Quads; ++q) sum[q] = multiply_add(load(cell + 4 * q), scale, sum[q]);
    }
  };

  for (Size g = first_group; g < last_group; ++g) {
    const Size begin = design.starts[g], end = design.starts[g + 1];
    for (Size k = 0; k < basis_size; ++k) {
      const double* const basis = Plain ? nullptr : design.basis[k];
      const Size level = k * design.groups + g;
      Quad a[Quads];
      for (int q = 0; q < Quads; ++q) {
        a[q] = job.sums ? load(job.sums + level * width + column + 4 * q) : splat(0);
      }
      for (Size i = begin; b && i < end; ++i)
        gather(i, -value_or_one(weights, i) * value_or_one(basis, i), a);
      for (int q = 0; q < Quads; ++q) {
        a[q] = a[q] * splat(design.inverse_norms[level]);
        if (job.solution) store(job.solution + level * width + column + 4 * q, a[q]);
      }
      for (Size i = begin; image && i < end; ++i) {
        Quad fitted[Quads];
        for (int q = 0; q < Quads; ++q) fitted[q] = basis ? a[q] * splat(basis[i]) : a[q];
        if (b && k == 0) gather(i, 1.0, fitted);
        const double weight = value_or_one(weights, i);
        for (Size o = 0; o < other_count; ++o) {
          double* cell = image + (others[o].offset + others[o].codes[i]) * width;
          const Quad scale = splat(Plain ? weight : weight * value_or_one(others[o].values, i));
          for (int q = 0; q < Quads; ++q)
            store(cell + 4 * q, multiply_add(fitted[q], scale, load(cell + 4 * q)));
        }
      }
    }
  }
}

template <int Plain>
void eliminate_all_columns(const GroupedDesign& design, Size first, Size last, const Elimination& job) {
  Size column = 0;
  for (; column + 16 <= job.width; column += 16)
    eliminate_columns<4, Plain>(design, first, last, job, column);
  if (job.width - column == 12) eliminate_columns<3, Plain>(design, first, last, job, column);
  if (job.width - column == 8) eliminate_columns<2, Plain>(design, first, last, job, column);
  if (job.width - column == 4) eliminate_columns<1, Plain>(design, first, last, job, column);
}

void eliminate(const GroupedDesign& design, Size first, Size last, const Elimination& job) {
  bool plain = design.basis_size == 1 && !design.basis[0];
  for (Size o = 0; o < design.other_count; ++o) plain = plain && !design.others[o].values;
  if (plain && design.other_count == 1) return eliminate_all_columns<1>(design, first, last, job);
  if (plain && design.other_count == 2) return eliminate_all_columns<2>(design, first, last, job);
  eliminate_all_columns<0>(design, first, last, job);
}

}  // namespace

extern const Kernels PANELCRAFT_VARIANT;
const Kernels PANELCRAFT_VARIANT = {PANELCRAFT_INSTRUCTIONS,
                                    dot,
                                    combine,
                                    accumulate,
                                    add_dots,
                                    combine_four,
                                    scatter,
                                    add_moments,
                                    subtract,
                                    reflect,
                                    eliminate,
                                    sweep,
                                    weigh};

}  // namespace panelcraft::simd
