#include "cpu/kernels.h"
#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

bool is_packed(const Grid& grid) {
  int64_t stride = 1;
  for (int axis = 3; axis >= 0; stride *= grid.shape[axis--]) {
    if (grid.shape[axis] > 1 && grid.strides[axis] != stride) return false;
  }
  return true;
}

}  // namespace

void mix(const Grid& first, const Grid& second, const Mix& how, const Grid& out) {
  const Grid& other = second.data ? second : first;
  const Mix rule = how;  // a copy, which stores to `out` cannot alias
  const int count = out.shape[3];
  if (first.data && is_packed(out) && is_packed(first) && is_packed(other)) {
    const int64_t total = int64_t(row_count(out)) * count;
    for (int64_t i = 0; i < total; ++i) out.data[i] = mixed(first.data[i], other.data[i], rule);
    return;
  }
  for (int row = 0; row < row_count(out); ++row) {
    float* to = row_of(out, row);
    if (!first.data) {
      for (int i = 0; i < count; ++i) to[i * out.strides[3]] = 0;
      continue;
    }
    const float *a = row_of(first, row), *b = row_of(other, row);
    for (int i = 0; i < count; ++i) {
      to[i * out.strides[3]] = mixed(a[i * first.strides[3]], b[i * other.strides[3]], rule);
    }
  }
}

void statistics(const Grid& values, Statistics* out) {
  // Two running totals, so that each addition need not wait for the last.
  Statistics even = no_statistics(), odd = no_statistics();
  const int count = values.shape[3];
  const auto step = values.strides[3];
  for (int row = 0; row < row_count(values); ++row) {
    const float* at = row_of(values, row);
    for (int i = 1; i < count; i += 2) {
      even = joined(even, statistics_of(at[(i - 1) * step]));
      odd = joined(odd, statistics_of(at[i * step]));
    }
    if (count % 2) even = joined(even, statistics_of(at[(count - 1) * step]));
  }
  *out = averaged(joined(even, odd), values);
}

}  // namespace edgevitals::cpu
