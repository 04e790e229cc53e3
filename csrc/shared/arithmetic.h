// The kernels' arithmetic, free of loops over images, for any processor to share.
// A template parameter T is float, or a SIMD vector with the same operators.
#pragma once

#include <math.h>
#include <string.h>

#include "shared/types.h"

// Static, because this header is compiled once per instruction set: with external linkage the
// linker could keep the AVX2 copy of a function and hand it to the scalar code.
#ifdef __CUDACC__
#define EV_SHARED static __host__ __device__ inline
#else
#define EV_SHARED static inline
#endif

namespace edgevitals {

EV_SHARED float lesser(float a, float b) { return a < b ? a : b; }
EV_SHARED float greater(float a, float b) { return a > b ? a : b; }
EV_SHARED float one_if_above(float a, float limit) { return a > limit ? 1.0f : 0.0f; }
EV_SHARED int clamp_index(int i, int size) { return i < 0 ? 0 : (i < size ? i : size - 1); }

EV_SHARED int sample_bytes(Sample sample) {
  return sample == Sample::kU8 ? 1 : (sample == Sample::kU16 ? 2 : 4);
}

EV_SHARED const uint8_t* address(const Plane& plane, int x, int y) {
  return plane.data + (y * plane.row_stride + x * plane.pixel_stride);
}

// Through memcpy, because a stride may leave samples unaligned.
EV_SHARED float read_sample(const uint8_t* at, Sample sample) {
  if (sample == Sample::kU8) return *at;
  if (sample == Sample::kU16) {
    uint16_t value;
    memcpy(&value, at, sizeof value);
    return value;
  }
  float value;
  memcpy(&value, at, sizeof value);
  return value;
}

EV_SHARED bool uses_plane(const Colour& colour, int plane) {
  for (int c = 0; c < colour.channels; ++c) {
    if (colour.gain[c][plane] != 0) return true;
  }
  return false;
}

template <class T>
EV_SHARED T to_channel(const Colour& colour, int c, T first, T second, T third) {
  const float* gain = colour.gain[c];
  return T(colour.offset[c]) + first * T(gain[0]) + second * T(gain[1]) + third * T(gain[2]);
}

// Weights of the Taps pixels around a point lying `t` of the way between the middle two.
// Two taps are linear; four are Keys' cubic with a = -0.75, as in OpenCV and PyTorch.
template <int Taps, class T>
EV_SHARED void tap_weights(T t, T* weights) {
  const T one(1.0f), s = one - t;
  if constexpr (Taps == 2) {
    weights[0] = s;
    weights[1] = t;
  } else {
    weights[0] = T(-0.75f) * t * s * s;
    weights[1] = (T(1.25f) * t - T(2.25f)) * t * t + one;
    weights[3] = T(-0.75f) * s * t * t;
    weights[2] = one - weights[0] - weights[1] - weights[3];
  }
}

// The plane's value at a point. Beyond the edge, the edge pixels repeat.
template <int Taps>
EV_SHARED float interpolate(const Plane& plane, float x, float y) {
  const float left = floorf(x), top = floorf(y);
  float across[Taps], down[Taps];
  tap_weights<Taps>(x - left, across);
  tap_weights<Taps>(y - top, down);
  float total = 0;
  for (int j = 0; j < Taps; ++j) {
    const int row = clamp_index(int(top) + j + 1 - Taps / 2, plane.height);
    float line = 0;
    for (int i = 0; i < Taps; ++i) {
      const int column = clamp_index(int(left) + i + 1 - Taps / 2, plane.width);
      line += across[i] * read_sample(address(plane, column, row), plane.sample);
    }
    total += down[j] * line;
  }
  return total;
}

// How much of [from, to) pixel i covers. The first and last pixels extend outwards for ever.
EV_SHARED double coverage(int i, int size, double from, double to) {
  const double low = (i == 0 || from > i) ? from : i;
  const double high = (i == size - 1 || to < i + 1) ? to : i + 1;
  return high > low ? high - low : 0;
}

EV_SHARED Affine affine_of(const Box& box, const Plane& plane, int columns, int rows) {
  const double c = cos(box.angle_rad), s = sin(box.angle_rad);
  const double step_u = box.width / columns, step_v = box.height / rows;
  const double u = (step_u - box.width) / 2, v = (step_v - box.height) / 2;
  const double kx = 1.0 / (1 << plane.shift_x), ky = 1.0 / (1 << plane.shift_y);
  return {float((box.centre_x + c * u - s * v) * kx - 0.5),
          float(c * step_u * kx),
          float(-s * step_v * kx),
          float((box.centre_y + s * u + c * v) * ky - 0.5),
          float(s * step_u * ky),
          float(c * step_v * ky)};
}

// DeepPhys, equation 11. Black in both frames gives 0.
template <class T>
EV_SHARED T normalised_difference(T previous, T current, float clip) {
  const T a = greater(previous, T(0.0f)), b = greater(current, T(0.0f));
  const T ratio = (b - a) / greater(a + b, T(1e-6f));
  return lesser(greater(ratio, T(-clip)), T(clip));
}

template <class T>
EV_SHARED T mask_weight(T weight, const MaskRule& rule) {
  if (rule.binary) weight = one_if_above(weight, T(rule.threshold));
  return rule.inverse ? T(1.0f) - weight : weight;
}

}  // namespace edgevitals
