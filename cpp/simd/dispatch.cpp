#include <cstdlib>
#include <cstring>

#include "simd/kernels.hpp"

#if defined(PANELCRAFT_HAS_AVX2) && defined(_MSC_VER)
#include <immintrin.h>
#include <intrin.h>
#endif

namespace panelcraft::simd {

extern const Kernels baseline_kernels;

#ifdef PANELCRAFT_HAS_AVX2
extern const Kernels avx2_kernels, avx512_kernels;

namespace {

bool runs_avx2() {
#ifdef _MSC_VER
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const bool fma = basic[2] & (1 << 12), xsave = basic[2] & (1 << 27), avx2 = extended[1] & (1 << 5);
  return fma && avx2 && xsave && (_xgetbv(0) & 6) == 6;  // the system saves the wide registers
#else
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
}

bool runs_avx512() {
#ifdef _MSC_VER
  constexpr unsigned kNeeded = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;  // F, DQ, CD, BW and VL
  int extended[4];
  __cpuidex(extended, 7, 0);
  return (unsigned(extended[1]) & kNeeded) == kNeeded && (_xgetbv(0) & 0xE6) == 0xE6;
#else
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
#endif
}

bool is_requested(const char* name) {
  const char* request = std::getenv("PANELCRAFT_SIMD");
  return request && std::strcmp(request, name) == 0;
}

}  // namespace

const Kernels& kernels() {
  static const Kernels& chosen = !runs_avx2() || is_requested("baseline") ? baseline_kernels
                                 : !runs_avx512() || is_requested("avx2") ? avx2_kernels
                                                                          : avx512_kernels;
  return chosen;
}

#else

const Kernels& kernels() { return baseline_kernels; }

#endif

}  // namespace panelcraft::simd
