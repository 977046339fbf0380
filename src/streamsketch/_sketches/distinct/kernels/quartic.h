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
#define SS_LANES 4
#include "quartic_lanes.h"
#define SS_LANES 8
#include "quartic_lanes.h"
#endif

/* Copies, in order, every fingerprint whose quartic is at most `bound`, and a very few others.
 * Returns how many. It needs AVX2, and `n` is a multiple of SS_SIFTED_TOGETHER. */
static inline size_t ss_shortlist(const uint64_t *coefficients, uint64_t bound,
                                  const uint64_t *fingerprints, size_t n, uint64_t *out,
                                  ss_tier tier) {
#if SS_HAS_AVX2
    if (tier >= SS_TIER_AVX512) return ss_shortlist_x8(coefficients, bound, fingerprints, n, out);
    return ss_shortlist_x4(coefficients, bound, fingerprints, n, out);
#else
    return 0;
#endif
}

/* The quartic at the top 61 bits of each fingerprint. */
static inline void ss_quartics(const uint64_t *coefficients, const uint64_t *fingerprints, size_t n,
                               uint64_t *out, ss_tier tier) {
    uint64_t a = coefficients[0], b = coefficients[1], c = coefficients[2], d = coefficients[3];
    size_t i = 0;
#if SS_HAS_AVX2
    if (n >= SS_SIFTED_TOGETHER && tier >= SS_TIER_AVX512) {
        i = n - n % 8;
        ss_quartics_x8(coefficients, fingerprints, i, out);
    } else if (n >= 4 && tier >= SS_TIER_AVX2) {
        i = n - n % 4;
        ss_quartics_x4(coefficients, fingerprints, i, out);
    }
#endif
    for (; i < n; i++) {
        uint64_t x = fingerprints[i] >> 3, y = ss_field_step(x + a, x + a, b);
        out[i] = ss_field_reduce(ss_field_step(y + x + c, y, d));
    }
}

#endif
