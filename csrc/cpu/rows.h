// The inner loops, which are all that differs between instruction sets.
#pragma once

#include "shared/types.h"

namespace edgevitals::cpu {

// Float rows passed to these loops have this many spare floats at the end, so that the loops can
// work in whole vectors. Source pixels have no slack and are never read past.
constexpr int kSlack = 16;

// The optical flow follows squares of this side.
constexpr int kWindow = 16;

// Pixels that are each interpolated (u, v) of the way to their next neighbours.
struct Tap {
  const float* corner;
  int pitch;
  float u, v;
};

// A square of the earlier picture, with its slopes, and sums over it.
struct Window {
  float was[kWindow][kWindow], dx[kWindow][kWindow], dy[kWindow][kWindow];
  float level, contrast;  // the sum, and that of the squares about the mean
  // Of dx * dx, dx * dy and dy * dy: plain, and times the offset from the middle.
  float moments[3], by_column[3], by_row[3];
};

// With the later picture brought to the same level, the sums of the difference times dx, dy and
// itself.
struct Miss {
  float gain, x, y, square;
};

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
  // Adds one output row, interpolated with 2 or 4 taps a side, to each channel's `sums`. There is
  // one channel, or else the plane is the blue of packed 8-bit BGR and they are red, green and
  // blue.
  void (*warp)(const Plane& plane, int channels, const Affine& affine, int taps, int row, int count,
               float* const* sums);
  // Channel c of the colour, from a row of each plane. Writes exactly `count` floats.
  void (*convert)(const Colour& colour, int c, const float* const planes[3], int count, float* out);
  // Writes exactly `count` floats.
  void (*difference)(const float* previous, const float* current, float clip, int count,
                     float* out);
  // Adds each plane's weighted sum to sums[0..2] and the weights' own to sums[3]. `weights` has no
  // slack.
  void (*accumulate)(const float* const planes[3], const float* weights, const MaskRule& rule,
                     int count, double sums[4]);
  // The tap is that of a square one pixel larger all round.
  void (*take_window)(const Tap& tap, Window& window);
  Miss (*compare_window)(const Tap& tap, const Window& window);
};

extern const Rows kScalarRows, kAvx2Rows, kAvx512Rows, kNeonRows;

}  // namespace edgevitals::cpu
