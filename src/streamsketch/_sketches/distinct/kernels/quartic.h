/* A 4-wise independent hash in two multiplications, where Horner's rule on a cubic takes three.
 *
 * With y = (x + a)^2 + b, the polynomial (y + x + c) y + d is x^4 plus a cubic, and each cubic
 * comes from exactly one (a, b, c, d): this is Motzkin's adaptation of coefficients. The factors
 * pass the bound that a field step asks for, but by so little that its sums still fit a word. */
#ifndef STREAMSKETCH_QUARTIC_H
#define STREAMSKETCH_QUARTIC_H

#include "field.h"
#include "sieves.h"

#if SS_HAS_AVX2
/* Each key's y. Two short loops overlap better than one long chain of dependent steps. */
SS_AVX2 static inline void ss_squares_avx2(const uint64_t *coefficients,
                                           const uint64_t *fingerprints, size_t n, uint64_t *out) {
    const __m256i a = _mm256_set1_epi64x(coefficients[0]);
    const uint64_t b = coefficients[1];
    for (size_t i = 0; i < n; i += 4) {
        __m256i shifted = _mm256_srli_epi64(SS_LOAD4(fingerprints + i), 3) + a;
        SS_STORE4(out + i, ss_field_step4(shifted, shifted, b));
    }
}

/* `n` is a multiple of 4. */
SS_AVX2 static void ss_quartics_avx2(const uint64_t *coefficients, const uint64_t *fingerprints,
                                     size_t n, uint64_t *out) {
    const __m256i one = _mm256_set1_epi64x(1), prime = _mm256_set1_epi64x(SS_PRIME);
    const __m256i c = _mm256_set1_epi64x(coefficients[2]);
    const uint64_t d = coefficients[3];
    ss_squares_avx2(coefficients, fingerprints, n, out);
    for (size_t i = 0; i < n; i += 4) {
        __m256i x = _mm256_srli_epi64(SS_LOAD4(fingerprints + i), 3), y = SS_LOAD4(out + i);
        __m256i value = ss_field_step4(x + c + y, y, d);
        SS_STORE4(out + i, (value + _mm256_srli_epi64(value + one, 61)) & prime);
    }
}

/* Copies, in order, every fingerprint whose quartic is at most `bound`, and a very few others.
 * `n` is a multiple of 64. Returns how many.
 *
 * Only the top of the last product matters here. As 2^64 is 8 in the field, s y is
 * s0 y0 + 2^32 (s1 y0 + s0 y1) + 8 s1 y1 in 32-bit halves. Taking that modulo 2^61 instead of the
 * prime is off by less than 2^35 either way, which the comparison allows for. */
SS_AVX2 static size_t ss_shortlist_avx2(const uint64_t *coefficients, uint64_t bound,
                                        const uint64_t *fingerprints, size_t n, uint64_t *out) {
    const uint64_t slack = UINT64_C(1) << 35;
    const __m256i c = _mm256_set1_epi64x(coefficients[2]), prime = _mm256_set1_epi64x(SS_PRIME);
    const __m256i d = _mm256_set1_epi64x(coefficients[3] + slack);
    const __m256i limit = _mm256_set1_epi64x(bound + 2 * slack);
    uint8_t chosen[SS_MOST_SIFTED / 8];
    ss_squares_avx2(coefficients, fingerprints, n, out);
    for (size_t i = 0; i < n; i += 8) {
        unsigned lanes = 0;
        for (int j = 0; j < 8; j += 4) {
            __m256i y = SS_LOAD4(out + i + j), swapped = _mm256_shuffle_epi32(y, 0xb1);
            __m256i s = _mm256_srli_epi64(SS_LOAD4(fingerprints + i + j), 3) + c + y;
            __m256i high = _mm256_mul_epu32(_mm256_shuffle_epi32(s, 0xb1), swapped);
            __m256i ends = _mm256_add_epi64(_mm256_mul_epu32(s, y), _mm256_slli_epi64(high, 3));
            __m256i cross = _mm256_mullo_epi32(s, swapped);
            __m256i middle = _mm256_add_epi64(cross, _mm256_slli_epi64(cross, 32));
            __m256i value = _mm256_add_epi64(_mm256_add_epi64(ends, d), middle) & prime;
            lanes |= _mm256_movemask_pd(_mm256_castsi256_pd(value - limit)) << j;
        }
        chosen[i / 8] = (uint8_t)lanes;
    }
    return ss_pick_avx2(fingerprints, n, chosen, out);
}
#else
#define ss_shortlist_avx2(...) 0
#endif

/* The quartic at the top 61 bits of each fingerprint. */
static inline void ss_quartics(const uint64_t *coefficients, const uint64_t *fingerprints, size_t n,
                               uint64_t *out, int avx2) {
    uint64_t a = coefficients[0], b = coefficients[1], c = coefficients[2], d = coefficients[3];
    size_t i = 0;
#if SS_HAS_AVX2
    if (avx2 && n >= 4) ss_quartics_avx2(coefficients, fingerprints, i = n - n % 4, out);
#endif
    for (; i < n; i++) {
        uint64_t x = fingerprints[i] >> 3, y = ss_field_step(x + a, x + a, b);
        out[i] = ss_field_reduce(ss_field_step(y + x + c, y, d));
    }
}

#endif
