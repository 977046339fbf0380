/* Fast ways past the keys that would not change a distinct counter, which is nearly all of them.
 * A `skip` needs AVX2 and may stop early; the caller deals with the key that it stops at. */
#ifndef STREAMSKETCH_SIEVES_H
#define STREAMSKETCH_SIEVES_H

#include "machine.h"

/* The most words in one call, which is BLOCK of block.pxd. */
#define SS_MOST_SIFTED 1024

#if SS_HAS_AVX2
#include <immintrin.h>

#define SS_LOAD4(words) _mm256_loadu_si256((const __m256i *)(words))
#define SS_STORE4(words, vector) _mm256_storeu_si256((__m256i *)(words), vector)

/* Copies the words whose bits are set in `chosen`, and returns how many. `n` is a multiple of 64,
 * and `out` has room for it. */
SS_AVX2 static inline size_t ss_pick_avx2(const uint64_t *words, size_t n, const uint8_t *chosen,
                                          uint64_t *out) {
    size_t kept = 0;
    for (size_t i = 0; i < n; i += 64) {
        uint64_t left = ss_load64(chosen + i / 8), *next = out + kept;
        kept += ss_count_ones(left);
        /* Four at a time, wanted or not, so that the loop mostly runs once and is predicted. */
        do {
            for (int turn = 0; turn < 4; turn++, left &= left - 1)
                *next++ = words[i + (_tzcnt_u64(left) & 63)];
        } while (left);
    }
    return kept;
}

/* ss_sift on a multiple of 64 words, with a mask of 32 bits. */
SS_AVX2 static size_t ss_sift_avx2(const uint64_t *words, size_t n, uint32_t mask, uint64_t *out) {
    uint8_t chosen[SS_MOST_SIFTED / 8];
    for (size_t i = 0; i < n; i += 8) {
        __m256 a = _mm256_castsi256_ps(SS_LOAD4(words + i));
        __m256 b = _mm256_castsi256_ps(SS_LOAD4(words + i + 4));
        __m256i low = _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0x88));
        __m256i masked = _mm256_permute4x64_epi64(low, 0xd8) & _mm256_set1_epi32((int)mask);
        __m256i clear = _mm256_cmpeq_epi32(masked, _mm256_setzero_si256());
        chosen[i / 8] = (uint8_t)_mm256_movemask_ps(_mm256_castsi256_ps(clear));
    }
    return ss_pick_avx2(words, n, chosen, out);
}

/* Passes words that a WordSet has in their home group or the next. */
SS_AVX2 static size_t ss_skip_held_avx2(const uint64_t *slots, size_t slot_count,
                                        uint64_t multiplier, int shift, const uint64_t *words,
                                        size_t n) {
    size_t i = 0;
    for (; i < n && words[i]; i++) {
        size_t home = words[i] * multiplier >> shift & ~(size_t)3;
        __m256i word = _mm256_set1_epi64x(words[i]);
        __m256i here = _mm256_cmpeq_epi64(SS_LOAD4(slots + home), word);
        __m256i next = _mm256_cmpeq_epi64(SS_LOAD4(slots + ((home + 4) & (slot_count - 1))), word);
        if (!_mm256_movemask_epi8(here | next)) break;
    }
    return i;
}

/* Passes groups of eight fingerprints whose bits are all set. Bit number `bits` must exist and
 * be clear: it stands for every level that has no plane, or is too high for a 32-bit lane. */
SS_AVX2 static size_t ss_skip_marked_avx2(const uint64_t *planes, size_t bits, int precision,
                                          const uint64_t *fingerprints, size_t n) {
    size_t i = 0;
    for (; i + 8 <= n; i += 8) {
        __m256 a = _mm256_castsi256_ps(SS_LOAD4(fingerprints + i));
        __m256 b = _mm256_castsi256_ps(SS_LOAD4(fingerprints + i + 4));
        __m256i low = _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0x88));
        __m256i high = _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0xdd));
        /* AVX2 has no bit scan, but the lowest set bit as a float has the level as its exponent. */
        __m256 lowest = _mm256_cvtepi32_ps(low & _mm256_sub_epi32(_mm256_setzero_si256(), low));
        __m256i exponent = _mm256_srli_epi32(_mm256_castps_si256(lowest), 23);
        __m256i level = _mm256_sub_epi32(exponent, _mm256_set1_epi32(127));
        __m256i bucket = _mm256_srli_epi32(high, 8) & _mm256_set1_epi32((1 << precision) - 1);
        __m256i bit = _mm256_sllv_epi32(level, _mm256_set1_epi32(precision)) | bucket;
        bit = _mm256_min_epu32(bit, _mm256_set1_epi32((int)bits));
        __m256i word = _mm256_i32gather_epi32((const int *)planes, _mm256_srli_epi32(bit, 5), 4);
        __m256i sign = _mm256_sllv_epi32(word, _mm256_andnot_si256(bit, _mm256_set1_epi32(31)));
        if (_mm256_movemask_ps(_mm256_castsi256_ps(sign)) != 255) break;
    }
    return i;
}
#else
#define ss_skip_held_avx2(...) 0
#define ss_skip_marked_avx2(...) 0
#endif

/* Copies, in order, the words that have no bit of the mask, and returns how many. */
static inline size_t ss_sift(const uint64_t *words, size_t n, uint64_t mask, uint64_t *out,
                             int avx2) {
    size_t i = 0, kept = 0;
#if SS_HAS_AVX2
    if (avx2 && mask <= UINT32_MAX && n >= 64) {
        i = n - n % 64;
        kept = ss_sift_avx2(words, i, (uint32_t)mask, out);
    }
#endif
    for (; i < n; i++) {
        out[kept] = words[i];
        kept += !(words[i] & mask);
    }
    return kept;
}

#endif
