#pragma once

#include "series/panel.hpp"

namespace panelcraft::bindings {

// A test with its options. A bare std::function would be turned into a Python callable.
struct BoundTest {
  SeriesTest run;
};

template <class Options>
BoundTest bound(Outcome (*test)(const SeriesPanel&, const Options&), Options options, bool demeans) {
  return {[=](const SeriesPanel& panel) {
    return demeans ? test(panel.demeaned(), options) : test(panel, options);
  }};
}

}  // namespace panelcraft::bindings
