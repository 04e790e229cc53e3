// NEON on AArch64, two registers to a vector. See rows_scalar.cpp for what each operation means.
#include <arm_neon.h>

#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

template <int Scale>
uint32x4_t gather_words(const void* base, const int32_t* offsets) {
  const auto word = [&](int lane) {
    uint32_t value;
    memcpy(&value, static_cast<const uint8_t*>(base) + ptrdiff_t(offsets[lane]) * Scale, 4);
    return value;
  };
  return uint32x4_t{word(0), word(1), word(2), word(3)};
}

struct Vec {
  static constexpr int kLanes = 8;
  float32x4_t low, high;

  Vec() = default;
  Vec(float32x4_t first, float32x4_t second) : low(first), high(second) {}
  Vec(float value) : low(vdupq_n_f32(value)), high(low) {}
  static Vec widen(uint16x8_t ints) {
    return {vcvtq_f32_u32(vmovl_u16(vget_low_u16(ints))), vcvtq_f32_u32(vmovl_high_u16(ints))};
  }
  static Vec load(const void* at) {
    const auto* bytes = static_cast<const uint8_t*>(at);
    return {vreinterpretq_f32_u8(vld1q_u8(bytes)), vreinterpretq_f32_u8(vld1q_u8(bytes + 16))};
  }
  static Vec load_u16(const uint8_t* at) { return widen(vreinterpretq_u16_u8(vld1q_u8(at))); }
  static Vec load_u8(const uint8_t* at) { return widen(vmovl_u8(vld1_u8(at))); }
  static Vec load_u8x2(const uint8_t* at) { return widen(vmovl_u8(vld2_u8(at).val[0])); }
  static Vec load_u8x3(const uint8_t* at) { return widen(vmovl_u8(vld3_u8(at).val[0])); }
  static Vec gather(const float* base, const int32_t* index) {
    return {vreinterpretq_f32_u32(gather_words<4>(base, index)),
            vreinterpretq_f32_u32(gather_words<4>(base, index + 4))};
  }
  void store(float* at) const {
    vst1q_f32(at, low);
    vst1q_f32(at + 4, high);
  }
  Vec first_half_twice() const { return {vzip1q_f32(low, low), vzip2q_f32(low, low)}; }
  Vec second_half_twice() const { return {vzip1q_f32(high, high), vzip2q_f32(high, high)}; }
  Vec floor() const { return {vrndmq_f32(low), vrndmq_f32(high)}; }
  float sum() const { return vaddvq_f32(vaddq_f32(low, high)); }

  friend Vec operator+(Vec a, Vec b) {
    return {vaddq_f32(a.low, b.low), vaddq_f32(a.high, b.high)};
  }
  friend Vec operator-(Vec a, Vec b) {
    return {vsubq_f32(a.low, b.low), vsubq_f32(a.high, b.high)};
  }
  friend Vec operator*(Vec a, Vec b) {
    return {vmulq_f32(a.low, b.low), vmulq_f32(a.high, b.high)};
  }
  friend Vec operator/(Vec a, Vec b) {
    return {vdivq_f32(a.low, b.low), vdivq_f32(a.high, b.high)};
  }
  friend Vec lesser(Vec a, Vec b) {
    return {vminnmq_f32(a.low, b.low), vminnmq_f32(a.high, b.high)};
  }
  friend Vec greater(Vec a, Vec b) {
    return {vmaxnmq_f32(a.low, b.low), vmaxnmq_f32(a.high, b.high)};
  }
  friend Vec one_if_above(Vec a, Vec limit) {
    const float32x4_t one = vdupq_n_f32(1), zero = vdupq_n_f32(0);
    return {vbslq_f32(vcgtq_f32(a.low, limit.low), one, zero),
            vbslq_f32(vcgtq_f32(a.high, limit.high), one, zero)};
  }
};

struct Words {
  uint32x4_t low, high;

  static void store_offsets(Vec x, int32_t x_stride, Vec y, int32_t y_stride, int32_t* out) {
    const auto offsets = [&](float32x4_t across, float32x4_t down) {
      return vmlaq_n_s32(vmulq_n_s32(vcvtq_s32_f32(across), x_stride), vcvtq_s32_f32(down),
                         y_stride);
    };
    vst1q_s32(out, offsets(x.low, y.low));
    vst1q_s32(out + 4, offsets(x.high, y.high));
  }
  static Words gather(const uint8_t* base, const int32_t* offsets) {
    return {gather_words<1>(base, offsets), gather_words<1>(base, offsets + 4)};
  }
  Vec field(int shift, int32_t mask) const {
    const auto extract = [&](uint32x4_t words) {
      const uint32x4_t shifted = vshlq_u32(words, vdupq_n_s32(-shift));
      return vcvtq_f32_u32(vandq_u32(shifted, vdupq_n_u32(uint32_t(mask))));
    };
    return {extract(low), extract(high)};
  }
};

}  // namespace
}  // namespace edgevitals::cpu

#include "cpu/rows_impl.h"

const edgevitals::cpu::Rows edgevitals::cpu::kNeonRows = make_rows("neon");
