// A vector of one lane, for any processor. It also documents what the other vector types provide.
#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

struct Vec {
  static constexpr int kLanes = 1;
  float v;

  Vec() = default;
  Vec(float value) : v(value) {}
  static Vec load(const void* at) {
    return read_sample(static_cast<const uint8_t*>(at), Sample::kF32);
  }
  static Vec load_u16(const uint8_t* at) { return read_sample(at, Sample::kU16); }
  static Vec load_u8(const uint8_t* at) { return float(*at); }
  // Every second or third byte. These may read up to the byte before sample number kLanes.
  static Vec load_u8x2(const uint8_t* at) { return float(*at); }
  static Vec load_u8x3(const uint8_t* at) { return float(*at); }
  static Vec gather(const float* base, const int32_t* index) { return base[*index]; }
  void store(float* at) const { *at = v; }
  // (a, b, c, d) gives (a, a, b, b) and (c, c, d, d).
  Vec first_half_twice() const { return v; }
  Vec second_half_twice() const { return v; }
  // Only called on positive values, where truncation is the same and needs no library call.
  Vec floor() const { return float(int(v)); }
  float sum() const { return v; }

  friend Vec operator+(Vec a, Vec b) { return a.v + b.v; }
  friend Vec operator-(Vec a, Vec b) { return a.v - b.v; }
  friend Vec operator*(Vec a, Vec b) { return a.v * b.v; }
  friend Vec operator/(Vec a, Vec b) { return a.v / b.v; }
  friend Vec lesser(Vec a, Vec b) { return edgevitals::lesser(a.v, b.v); }
  friend Vec greater(Vec a, Vec b) { return edgevitals::greater(a.v, b.v); }
  friend Vec one_if_above(Vec a, Vec limit) { return edgevitals::one_if_above(a.v, limit.v); }
};

// Four bytes of source pixels per lane, in little-endian order.
struct Words {
  uint32_t v;

  static void store_offsets(Vec x, int32_t x_stride, Vec y, int32_t y_stride, int32_t* out) {
    *out = int32_t(x.v) * x_stride + int32_t(y.v) * y_stride;
  }
  static Words gather(const uint8_t* base, const int32_t* offsets) {
    Words words;
    memcpy(&words.v, base + *offsets, 4);
    return words;
  }
  Vec field(int shift, int32_t mask) const { return float(int32_t(v >> shift) & mask); }
};

}  // namespace
}  // namespace edgevitals::cpu

#include "cpu/rows_impl.h"

const edgevitals::cpu::Rows edgevitals::cpu::kScalarRows = make_rows("scalar");
