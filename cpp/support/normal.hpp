// The standard normal distribution.
#pragma once

namespace panelcraft {

double normal_cdf(double z);

// Accurate far into the left tail, where the cdf itself underflows.
double log_normal_cdf(double z);

double normal_quantile(double p);

}  // namespace panelcraft
