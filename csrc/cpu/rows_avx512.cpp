// AVX-512 F, BW and VBMI. See rows_scalar.cpp for what each operation means.
// Asking for VBMI leaves out the processors before Ice Lake, which slow their clock for AVX-512.
#include <immintrin.h>

#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

__m256i load_32_bytes(const void* at) {
  return _mm256_loadu_si256(static_cast<const __m256i_u*>(at));
}
__m512i lane_numbers() {
  return _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}

struct Vec {
  static constexpr int kLanes = 16;
  __m512 v;

  Vec() = default;
  Vec(__m512 value) : v(value) {}
  Vec(float value) : v(_mm512_set1_ps(value)) {}
  static Vec from_ints(__m512i ints) { return _mm512_cvtepi32_ps(ints); }
  static Vec load(const void* at) { return _mm512_loadu_ps(at); }
  static Vec load_u16(const uint8_t* at) {
    return from_ints(_mm512_cvtepu16_epi32(load_32_bytes(at)));
  }
  static Vec load_u8(const uint8_t* at) {
    return from_ints(_mm512_cvtepu8_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i_u*>(at))));
  }
  static Vec load_u8x2(const uint8_t* at) {
    return from_ints(
        _mm512_cvtepu16_epi32(_mm256_and_si256(load_32_bytes(at), _mm256_set1_epi16(0xff))));
  }
  static Vec load_u8x3(const uint8_t* at) {
    const __m512i bytes = _mm512_maskz_loadu_epi8((uint64_t(1) << 48) - 1, at);
    const __m512i picks = _mm512_mullo_epi32(lane_numbers(), _mm512_set1_epi32(3));
    return from_ints(_mm512_maskz_permutexvar_epi8(0x1111111111111111, picks, bytes));
  }
  static Vec gather(const float* base, const int32_t* index) {
    return _mm512_i32gather_ps(_mm512_loadu_si512(index), base, 4);
  }
  void store(float* at) const { _mm512_storeu_ps(at, v); }
  Vec first_half_twice() const {
    return _mm512_permutexvar_ps(_mm512_srli_epi32(lane_numbers(), 1), v);
  }
  Vec second_half_twice() const {
    const __m512i lanes = _mm512_add_epi32(lane_numbers(), _mm512_set1_epi32(kLanes));
    return _mm512_permutexvar_ps(_mm512_srli_epi32(lanes, 1), v);
  }
  Vec floor() const { return _mm512_floor_ps(v); }
  float sum() const { return _mm512_reduce_add_ps(v); }

  friend Vec operator+(Vec a, Vec b) { return _mm512_add_ps(a.v, b.v); }
  friend Vec operator-(Vec a, Vec b) { return _mm512_sub_ps(a.v, b.v); }
  friend Vec operator*(Vec a, Vec b) { return _mm512_mul_ps(a.v, b.v); }
  friend Vec operator/(Vec a, Vec b) { return _mm512_div_ps(a.v, b.v); }
  friend Vec lesser(Vec a, Vec b) { return _mm512_min_ps(a.v, b.v); }
  friend Vec greater(Vec a, Vec b) { return _mm512_max_ps(a.v, b.v); }
  friend Vec one_if_above(Vec a, Vec limit) {
    return _mm512_maskz_mov_ps(_mm512_cmp_ps_mask(a.v, limit.v, _CMP_GT_OQ), _mm512_set1_ps(1));
  }
};

struct Words {
  __m512i v;

  static void store_offsets(Vec x, int32_t x_stride, Vec y, int32_t y_stride, int32_t* out) {
    const __m512i across =
        _mm512_mullo_epi32(_mm512_cvttps_epi32(x.v), _mm512_set1_epi32(x_stride));
    const __m512i down = _mm512_mullo_epi32(_mm512_cvttps_epi32(y.v), _mm512_set1_epi32(y_stride));
    _mm512_storeu_si512(out, _mm512_add_epi32(across, down));
  }
  static Words gather(const uint8_t* base, const int32_t* offsets) {
    return {_mm512_i32gather_epi32(_mm512_loadu_si512(offsets), base, 1)};
  }
  Vec field(int shift, int32_t mask) const {
    const __m512i shifted = _mm512_srlv_epi32(v, _mm512_set1_epi32(shift));
    return Vec::from_ints(_mm512_and_si512(shifted, _mm512_set1_epi32(mask)));
  }
};

}  // namespace
}  // namespace edgevitals::cpu

#include "cpu/rows_impl.h"

const edgevitals::cpu::Rows edgevitals::cpu::kAvx512Rows = make_rows("avx512");
