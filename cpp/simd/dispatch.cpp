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
extern const Kernels avx2_kernels;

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

bool baseline_requested() {
  const char* request = std::getenv("PANELCRAFT_SIMD");
  return request && std::strcmp(request, "baseline") == 0;
}

}  // namespace

const Kernels& kernels() {
  static const Kernels& chosen = runs_avx2() && !baseline_requested() ? avx2_kernels : baseline_kernels;
  return chosen;
}

#else

const Kernels& kernels() { return baseline_kernels; }

#endif

}  // namespace panelcraft::simd
