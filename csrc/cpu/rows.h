// The inner loops, which are all that differs between instruction sets.
#pragma once

#include "shared/types.h"

namespace edgevitals::cpu {

// Float rows passed to these loops have this many spare floats at the end, so that the loops can
// work in whole vectors. Source pixels have no slack and are never read past.
constexpr int kSlack = 16;

struct Rows {
  const char* name;
  // Image columns [x, x + count) of image row y, as floats.
  void (*load)(const Plane& plane, int x, int y, int count, float* out);
  // The weighted sum of `taps` plane rows from y, over `count` plane columns from x.
  void (*blend_down)(const Plane& plane, int x, int y, int count, const float* weights, int taps,
                     float* out);
  // out[i] = sum over k of weights[k * pitch + i] * row[first[i] + k * step]
  void (*blend_across)(const float* row, const int32_t* first, int step, const float* weights,
                       int pitch, int taps, int count, float* out);
  // Adds one output row, interpolated with 2 or 4 taps a side, to `sums`.
  void (*warp)(const Plane& plane, const Affine& affine, int taps, int row, int count, float* sums);
  // Channel c of the colour, from a row of each plane. Writes exactly `count` floats.
  void (*convert)(const Colour& colour, int c, const float* const planes[3], int count, float* out);
  // Writes exactly `count` floats.
  void (*difference)(const float* previous, const float* current, float clip, int count,
                     float* out);
  // Adds each plane's weighted sum to sums[0..2] and the weights' own to sums[3]. `weights` has no
  // slack.
  void (*accumulate)(const float* const planes[3], const float* weights, const MaskRule& rule,
                     int count, double sums[4]);
};

extern const Rows kScalarRows, kAvx2Rows, kAvx512Rows, kNeonRows;

}  // namespace edgevitals::cpu
