// The standard normal distribution.
#pragma once

namespace panelcraft {

double normal_cdf(double z);

double normal_quantile(double p);

}  // namespace panelcraft
