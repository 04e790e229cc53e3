// AVX2 with FMA. See rows_scalar.cpp for what each operation means.
#include <immintrin.h>

#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

__m128i load_8_bytes(const void* at) { return _mm_loadu_si64(at); }
__m128i load_16_bytes(const void* at) { return _mm_loadu_si128(static_cast<const __m128i_u*>(at)); }

// Plain loads: the gather instructions are microcoded on AMD, and on Intel since Downfall.
template <int Scale>
__m256i gather_words(const void* base, const int32_t* offsets) {
  const auto word = [&](int lane) {
    int32_t value;
    memcpy(&value, static_cast<const uint8_t*>(base) + ptrdiff_t(offsets[lane]) * Scale, 4);
    return value;
  };
  return _mm256_setr_epi32(word(0), word(1), word(2), word(3), word(4), word(5), word(6), word(7));
}

struct Vec {
  static constexpr int kLanes = 8;
  __m256 v;

  Vec() = default;
  Vec(__m256 value) : v(value) {}
  Vec(float value) : v(_mm256_set1_ps(value)) {}
  static Vec from_ints(__m256i ints) { return _mm256_cvtepi32_ps(ints); }
  static Vec load(const void* at) { return _mm256_loadu_ps(static_cast<const float*>(at)); }
  static Vec load_u16(const uint8_t* at) {
    return from_ints(_mm256_cvtepu16_epi32(load_16_bytes(at)));
  }
  static Vec load_u8(const uint8_t* at) {
    return from_ints(_mm256_cvtepu8_epi32(load_8_bytes(at)));
  }
  static Vec load_u8x2(const uint8_t* at) {
    return from_ints(_mm256_cvtepu16_epi32(_mm_and_si128(load_16_bytes(at), _mm_set1_epi16(0xff))));
  }
  static Vec load_u8x3(const uint8_t* at) {
    const __m256i bytes = _mm256_setr_m128i(load_16_bytes(at), load_16_bytes(at + 8));
    // A shuffle index with its top bit set gives zero, so each lane keeps only its low byte.
    const __m256i picks =
        _mm256_or_si256(_mm256_setr_epi32(0, 3, 6, 9, 4, 7, 10, 13), _mm256_set1_epi32(~0xff));
    return from_ints(_mm256_shuffle_epi8(bytes, picks));
  }
  static Vec gather(const float* base, const int32_t* index) {
    return _mm256_castsi256_ps(gather_words<4>(base, index));
  }
  void store(float* at) const { _mm256_storeu_ps(at, v); }
  Vec first_half_twice() const {
    return _mm256_permutevar8x32_ps(v, _mm256_setr_epi32(0, 0, 1, 1, 2, 2, 3, 3));
  }
  Vec second_half_twice() const {
    return _mm256_permutevar8x32_ps(v, _mm256_setr_epi32(4, 4, 5, 5, 6, 6, 7, 7));
  }
  Vec floor() const { return _mm256_floor_ps(v); }
  float sum() const {
    const __m128 four = _mm_add_ps(_mm256_castps256_ps128(v), _mm256_extractf128_ps(v, 1));
    const __m128 two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)));
  }

  friend Vec operator+(Vec a, Vec b) { return _mm256_add_ps(a.v, b.v); }
  friend Vec operator-(Vec a, Vec b) { return _mm256_sub_ps(a.v, b.v); }
  friend Vec operator*(Vec a, Vec b) { return _mm256_mul_ps(a.v, b.v); }
  friend Vec operator/(Vec a, Vec b) { return _mm256_div_ps(a.v, b.v); }
  friend Vec lesser(Vec a, Vec b) { return _mm256_min_ps(a.v, b.v); }
  friend Vec greater(Vec a, Vec b) { return _mm256_max_ps(a.v, b.v); }
  friend Vec one_if_above(Vec a, Vec limit) {
    return _mm256_and_ps(_mm256_cmp_ps(a.v, limit.v, _CMP_GT_OQ), _mm256_set1_ps(1));
  }
};

struct Words {
  __m256i v;

  static void store_offsets(Vec x, int32_t x_stride, Vec y, int32_t y_stride, int32_t* out) {
    const __m256i across =
        _mm256_mullo_epi32(_mm256_cvttps_epi32(x.v), _mm256_set1_epi32(x_stride));
    const __m256i down = _mm256_mullo_epi32(_mm256_cvttps_epi32(y.v), _mm256_set1_epi32(y_stride));
    _mm256_storeu_si256(reinterpret_cast<__m256i_u*>(out), _mm256_add_epi32(across, down));
  }
  static Words gather(const uint8_t* base, const int32_t* offsets) {
    return {gather_words<1>(base, offsets)};
  }
  Vec field(int shift, int32_t mask) const {
    const __m256i shifted = _mm256_srlv_epi32(v, _mm256_set1_epi32(shift));
    return Vec::from_ints(_mm256_and_si256(shifted, _mm256_set1_epi32(mask)));
  }
};

}  // namespace
}  // namespace edgevitals::cpu

#include "cpu/rows_impl.h"

const edgevitals::cpu::Rows edgevitals::cpu::kAvx2Rows = make_rows("avx2");
