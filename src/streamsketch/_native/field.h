/* Polynomials over the field of 2^61 - 1 elements. */
#ifndef STREAMSKETCH_FIELD_H
#define STREAMSKETCH_FIELD_H

#include "machine.h"

#define SS_PRIME UINT64_C(0x1fffffffffffffff)

/* Congruent to a * x + c and below 2^61 + 8, for a, x and c below 2^61 + 8. */
static inline uint64_t ss_field_step(uint64_t a, uint64_t x, uint64_t c) {
    uint64_t low, high = ss_multiply_wide(a, x, &low);
    uint64_t sum = (low & SS_PRIME) + (high << 3 | low >> 61) + c;
    return (sum & SS_PRIME) + (sum >> 61);
}

/* The least residue of a value below 2^62 - 2. */
static inline uint64_t ss_field_reduce(uint64_t a) { return (a + ((a + 1) >> 61)) & SS_PRIME; }

/* The polynomial with k coefficients, highest power first, at the top 61 bits of a fingerprint. */
static inline uint64_t ss_polynomial(const uint64_t *coefficients, size_t k, uint64_t fingerprint) {
    uint64_t value = coefficients[0];
    for (size_t j = 1; j < k; j++) value = ss_field_step(value, fingerprint >> 3, coefficients[j]);
    return ss_field_reduce(value);
}

#if SS_HAS_AVX2
#include <immintrin.h>

/* ss_field_step on four lanes. AVX2 multiplies 32 bits by 32 and compilers do not find that
 * instruction here, so both factors are split at bit 31 by hand; 2^62 is 2 in the field. */
SS_AVX2 static inline __m256i ss_field_step4(__m256i a, __m256i x, uint64_t c) {
    const __m256i low31 = _mm256_set1_epi64x(0x7fffffff), prime = _mm256_set1_epi64x(SS_PRIME);
    __m256i a0 = a & low31, a1 = _mm256_srli_epi64(a, 31);
    __m256i x0 = x & low31, x1 = _mm256_srli_epi64(x, 31);
    __m256i middle = _mm256_add_epi64(_mm256_mul_epu32(a1, x0), _mm256_mul_epu32(a0, x1));
    __m256i ends = _mm256_add_epi64(_mm256_mul_epu32(a1, _mm256_add_epi64(x1, x1)),
                                    _mm256_mul_epu32(a0, x0));
    __m256i turned = _mm256_add_epi64(_mm256_srli_epi64(middle, 30),
                                      _mm256_slli_epi64(middle, 31) & prime);
    __m256i sum = _mm256_add_epi64(_mm256_add_epi64(ends, _mm256_set1_epi64x(c)), turned);
    return _mm256_add_epi64(sum & prime, _mm256_srli_epi64(sum, 61));
}

/* Evaluates whole groups of 16 and returns how many that was. Four vectors at a time hide the
 * latency of Horner's rule. */
SS_AVX2 static size_t ss_polynomials_avx2(const uint64_t *coefficients, size_t k,
                                          const uint64_t *fingerprints, size_t n, uint64_t *out) {
    const __m256i one = _mm256_set1_epi64x(1), prime = _mm256_set1_epi64x(SS_PRIME);
    size_t i = 0;
    for (; i + 16 <= n; i += 16) {
        __m256i x[4], value[4];
        for (int v = 0; v < 4; v++) {
            x[v] = _mm256_srli_epi64(_mm256_loadu_si256((const __m256i *)(fingerprints + i) + v), 3);
            value[v] = _mm256_set1_epi64x(coefficients[0]);
        }
        for (size_t j = 1; j < k; j++)
            for (int v = 0; v < 4; v++) value[v] = ss_field_step4(value[v], x[v], coefficients[j]);
        for (int v = 0; v < 4; v++) {
            __m256i carry = _mm256_srli_epi64(_mm256_add_epi64(value[v], one), 61);
            _mm256_storeu_si256((__m256i *)(out + i) + v, _mm256_add_epi64(value[v], carry) & prime);
        }
    }
    return i;
}
#endif

static inline void ss_polynomials(const uint64_t *coefficients, size_t k,
                                  const uint64_t *fingerprints, size_t n, uint64_t *out, int avx2) {
    size_t i = 0;
#if SS_HAS_AVX2
    if (avx2 && n >= 16) i = ss_polynomials_avx2(coefficients, k, fingerprints, n, out);
#endif
    for (; i < n; i++) out[i] = ss_polynomial(coefficients, k, fingerprints[i]);
}

#endif
