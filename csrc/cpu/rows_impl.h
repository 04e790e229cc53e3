// The inner loops, written once over a vector type. Each rows_<isa>.cpp defines Vec and Words,
// then includes this. Use no standard-library template here: see the note on EV_SHARED.
#pragma once

#include "cpu/rows.h"
#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

constexpr int kLanes = Vec::kLanes;
static_assert(kLanes <= kSlack);
constexpr float kLaneNumbers[kSlack] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};

// Calls body(loader, reach) if kLanes samples of this plane can be loaded at once. The loader's
// read stays inside the next `reach` samples.
template <class Body>
void with_loader(const Plane& plane, Body body) {
  const ptrdiff_t stride = plane.pixel_stride;
  if (plane.sample == Sample::kU8) {
    if (stride == 1) return body([](const uint8_t* at) { return Vec::load_u8(at); }, kLanes);
    if (stride == 2) return body([](const uint8_t* at) { return Vec::load_u8x2(at); }, kLanes + 1);
    if (stride == 3) return body([](const uint8_t* at) { return Vec::load_u8x3(at); }, kLanes + 1);
  } else if (plane.sample == Sample::kU16 && stride == 2) {
    return body([](const uint8_t* at) { return Vec::load_u16(at); }, kLanes);
  } else if (plane.sample == Sample::kF32 && stride == 4) {
    return body([](const uint8_t* at) { return Vec::load(at); }, kLanes);
  }
}

void load(const Plane& source, int x, int y, int count, float* out) {
  const Plane plane = source;  // a copy, which stores to `out` cannot alias
  const uint8_t* row = address(plane, 0, y >> plane.shift_y);
  const auto one = [&](int i) {
    out[i] = read_sample(row + ((x + i) >> plane.shift_x) * plane.pixel_stride, plane.sample);
  };
  int i = 0;
  with_loader(plane, [&](auto loader, int reach) {
    if (plane.shift_x == 0) {
      for (; i < count && x + i + reach <= plane.width; i += kLanes) {
        loader(row + (x + i) * plane.pixel_stride).store(out + i);
      }
    } else {
      if (x & 1) one(i++);
      for (; i < count && (x + i) / 2 + reach <= plane.width; i += 2 * kLanes) {
        const Vec samples = loader(row + (x + i) / 2 * plane.pixel_stride);
        samples.first_half_twice().store(out + i);
        if (i + kLanes < count) samples.second_half_twice().store(out + i + kLanes);
      }
    }
  });
  for (; i < count; ++i) one(i);
}

void blend_down(const Plane& source, int x, int y, int count, const float* weights, int taps,
                float* out) {
  const Plane plane = source;
  int i = 0;
  with_loader(plane, [&](auto loader, int reach) {
    // Two vectors at a time, so that one sum need not wait for the other.
    for (; i + kLanes < count && x + i + kLanes + reach <= plane.width; i += 2 * kLanes) {
      Vec left(0.0f), right(0.0f);
      for (int k = 0; k < taps; ++k) {
        const Vec weight(weights[k]);
        left = left + weight * loader(address(plane, x + i, y + k));
        right = right + weight * loader(address(plane, x + i + kLanes, y + k));
      }
      left.store(out + i);
      right.store(out + i + kLanes);
    }
    for (; i < count && x + i + reach <= plane.width; i += kLanes) {
      Vec sum(0.0f);
      for (int k = 0; k < taps; ++k) {
        sum = sum + Vec(weights[k]) * loader(address(plane, x + i, y + k));
      }
      sum.store(out + i);
    }
  });
  for (; i < count; ++i) {
    float sum = 0;
    for (int k = 0; k < taps; ++k) {
      sum += weights[k] * read_sample(address(plane, x + i, y + k), plane.sample);
    }
    out[i] = sum;
  }
}

void blend_across(const float* row, const int32_t* first, int step, const float* weights, int pitch,
                  int taps, int count, float* out) {
  for (int i = 0; i < count; i += kLanes) {
    Vec sum(0.0f);
    for (int k = 0; k < taps; ++k) {
      sum = sum + Vec::load(weights + k * pitch + i) * Vec::gather(row + k * step, first + i);
    }
    sum.store(out + i);
  }
}

// Whether one 32-bit read holds two neighbouring samples, and 32-bit offsets reach every row.
bool pairs_fit_words(const Plane& plane) {
  const ptrdiff_t span = plane.row_stride < 0 ? -plane.row_stride : plane.row_stride;
  return plane.pixel_stride > 0 && plane.pixel_stride + sample_bytes(plane.sample) <= 4 &&
         span < (1 << 30) / plane.height;
}

// With three channels the plane is the blue of packed 8-bit BGR, and `sums` are those of RGB.
template <int Taps, int Channels>
void warp_with(const Plane plane, const Affine affine, int row, int count, float* const* sums) {
  const float x0 = affine.x + affine.x_per_row * float(row);
  const float y0 = affine.y + affine.y_per_row * float(row);
  const auto x_at = [&](auto column) {
    return decltype(column)(x0) + column * affine.x_per_column;
  };
  const auto y_at = [&](auto column) {
    return decltype(column)(y0) + column * affine.y_per_column;
  };
  // A word reaches up to three pixels past its first; one more pixel all round absorbs rounding.
  const auto is_interior = [&](int column) {
    const float x = x_at(float(column)), y = y_at(float(column));
    return x >= Taps / 2 && x < float(plane.width - Taps / 2 - 3) && y >= Taps / 2 &&
           y < float(plane.height - Taps / 2 - 1);
  };
  const bool can_gather = pairs_fit_words(plane);
  const int32_t sample_mask = plane.sample == Sample::kU8 ? 0xff : 0xffff;

  for (int i = 0; i < count; i += kLanes) {
    if (!can_gather || !is_interior(i) || !is_interior(i + kLanes - 1)) {
      for (int j = i; j < i + kLanes && j < count; ++j) {
        Plane channel = plane;
        for (int c = Channels - 1; c >= 0; --c, ++channel.data) {
          sums[c][j] += interpolate<Taps>(channel, x_at(float(j)), y_at(float(j)));
        }
      }
      continue;
    }
    const Vec columns = Vec(float(i)) + Vec::load(kLaneNumbers);
    const Vec x = x_at(columns), y = y_at(columns), left = x.floor(), top = y.floor();
    Vec across[Taps], down[Taps];
    tap_weights<Taps>(x - left, across);
    tap_weights<Taps>(y - top, down);
    const Vec lead(float(Taps / 2 - 1));
    int32_t offsets[kLanes];
    Words::store_offsets(left - lead, int32_t(plane.pixel_stride), top - lead,
                         int32_t(plane.row_stride), offsets);
    Vec totals[Channels];
    for (int c = 0; c < Channels; ++c) totals[c] = Vec::load(sums[c] + i);
    for (int j = 0; j < Taps; ++j) {
      // A word holds two neighbours of one channel, or all three channels of one pixel.
      for (int k = 0; k < Taps; k += Channels == 1 ? 2 : 1) {
        const Words word = Words::gather(address(plane, k, j), offsets);
        if constexpr (Channels == 1) {
          const Vec next = word.field(8 * int(plane.pixel_stride), sample_mask);
          totals[0] =
              totals[0] + down[j] * (across[k] * word.field(0, sample_mask) + across[k + 1] * next);
        } else {
          const Vec weight = down[j] * across[k];
          for (int c = 0; c < 3; ++c) totals[c] = totals[c] + weight * word.field(16 - 8 * c, 0xff);
        }
      }
    }
    for (int c = 0; c < Channels; ++c) totals[c].store(sums[c] + i);
  }
}

void warp(const Plane& plane, int channels, const Affine& affine, int taps, int row, int count,
          float* const* sums) {
  const auto one = taps == 2 ? warp_with<2, 1> : warp_with<4, 1>;
  const auto three = taps == 2 ? warp_with<2, 3> : warp_with<4, 3>;
  (channels == 1 ? one : three)(plane, affine, row, count, sums);
}

// Stores value(i) for `count` floats and no more.
template <class Value>
void store_exactly(int count, float* out, Value value) {
  if (count >= kLanes) {
    for (int i = 0; i < count - kLanes; i += kLanes) value(i).store(out + i);
    value(count - kLanes).store(out + count - kLanes);
  } else {
    float spare[kLanes];
    value(0).store(spare);
    for (int i = 0; i < count; ++i) out[i] = spare[i];
  }
}

void convert(const Colour& conversion, int c, const float* const planes[3], int count, float* out) {
  const Colour colour = conversion;
  const float *first = planes[0], *second = planes[1], *third = planes[2];
  store_exactly(count, out, [&](int i) {
    return to_channel(colour, c, Vec::load(first + i), Vec::load(second + i), Vec::load(third + i));
  });
}

void difference(const float* previous, const float* current, float clip, int count, float* out) {
  store_exactly(count, out, [&](int i) {
    return normalised_difference(Vec::load(previous + i), Vec::load(current + i), clip);
  });
}

void accumulate(const float* const planes[3], const float* weights, const MaskRule& rule, int count,
                double sums[4]) {
  // Float sums are handed to double every so often: a pulse is a thousandth of the level.
  constexpr int kBlock = 32 * kLanes;
  int i = 0;
  while (i + kLanes <= count) {
    Vec first(0.0f), second(0.0f), third(0.0f), total(0.0f);
    for (const int end = i + kBlock; i < end && i + kLanes <= count; i += kLanes) {
      const Vec weight = mask_weight(Vec::load(weights + i), rule);
      first = first + weight * Vec::load(planes[0] + i);
      second = second + weight * Vec::load(planes[1] + i);
      third = third + weight * Vec::load(planes[2] + i);
      total = total + weight;
    }
    sums[0] += first.sum();
    sums[1] += second.sum();
    sums[2] += third.sum();
    sums[3] += total.sum();
  }
  for (; i < count; ++i) {
    const double weight = mask_weight(weights[i], rule);
    for (int p = 0; p < 3; ++p) sums[p] += weight * planes[p][i];
    sums[3] += weight;
  }
}

}  // namespace
}  // namespace edgevitals::cpu

#include "cpu/window_impl.h"

namespace edgevitals::cpu {
namespace {

constexpr Rows make_rows(const char* name) {
  return {name,    load,       blend_down, blend_across, warp,
          convert, difference, accumulate, take_window,  compare_window};
}

}  // namespace
}  // namespace edgevitals::cpu
