/* `digest_words` of mixing.pxd for four Arrow strings at a time. Compilers do not find this: AVX2
 * has no wide multiply, but four narrow ones for four keys still beat the scalar loop.
 *
 * Each function digests rows from the first on, in fours, and gives how many it did. Rows too long
 * for two words get a meaningless digest, and are added to the list `others`, of `*listed` rows. */
#ifndef STREAMSKETCH_SHORT_KEYS_H
#define STREAMSKETCH_SHORT_KEYS_H

#include <stddef.h>

#include "machine.h"

/* A key of `size` bytes is salted with `tag_salt + size * byte_salt`. */
typedef struct {
    uint64_t first, second, tag_salt, byte_salt;
} ss_digester;

#if SS_HAS_AVX2
#include <immintrin.h>

/* The processor's own prefetcher stops at the end of a page, and loses track between blocks. */
#define SS_AHEAD(address) ss_prefetch((const void *)((uintptr_t)(address) + 2048))

SS_AVX2 static inline __m256i ss_splat(uint64_t word) { return _mm256_set1_epi64x((int64_t)word); }

SS_AVX2 static inline int ss_signs(__m256i lanes) {
    return _mm256_movemask_pd(_mm256_castsi256_pd(lanes));
}

/* Lanes 0 and 1 from `low`, 2 and 3 from `high`. */
SS_AVX2 static inline __m256i ss_load_pair(const uint8_t *low, const uint8_t *high) {
    __m256i lanes = _mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)low));
    return _mm256_inserti128_si256(lanes, _mm_loadu_si128((const __m128i *)high), 1);
}

/* The words may hold anything past `size` bytes. */
SS_AVX2 static inline __m256i ss_digest_four(ss_digester with, __m256i a, __m256i b, __m256i size) {
    const __m256i ones = ss_splat(~0ull), zero = ss_splat(0);
    /* A shift by 64 or more gives zero, which keeps the whole word. */
    __m256i bits = _mm256_slli_epi64(size, 3);
    a = _mm256_andnot_si256(_mm256_sllv_epi64(ones, bits), a);
    b = _mm256_andnot_si256(_mm256_sllv_epi64(ones, _mm256_subs_epu16(bits, ss_splat(64))), b);
    a = _mm256_xor_si256(a, ss_splat(with.first));
    b = _mm256_xor_si256(b, ss_splat(with.second));

    __m256i a1 = _mm256_srli_epi64(a, 32), b1 = _mm256_srli_epi64(b, 32);
    __m256i lowest = _mm256_mul_epu32(a, b);
    __m256i left = _mm256_add_epi64(_mm256_mul_epu32(a1, b), _mm256_srli_epi64(lowest, 32));
    __m256i right = _mm256_add_epi64(_mm256_mul_epu32(a, b1), _mm256_blend_epi32(left, zero, 0xAA));
    __m256i carries = _mm256_add_epi64(_mm256_srli_epi64(left, 32), _mm256_srli_epi64(right, 32));
    __m256i high = _mm256_add_epi64(_mm256_mul_epu32(a1, b1), carries);
    __m256i low = _mm256_blend_epi32(lowest, _mm256_slli_epi64(right, 32), 0xAA);

    __m256i upper = _mm256_slli_epi64(_mm256_mul_epu32(size, ss_splat(with.byte_salt >> 32)), 32);
    __m256i salt = _mm256_add_epi64(_mm256_mul_epu32(size, ss_splat(with.byte_salt)), upper);
    salt = _mm256_add_epi64(salt, ss_splat(with.tag_salt));
    return _mm256_add_epi64(_mm256_xor_si256(high, low), salt);
}

static inline ptrdiff_t ss_list_four(int flags, ptrdiff_t row, uint16_t *others, ptrdiff_t listed) {
    if (flags == 0) return listed;
    for (int lane = 0; lane < 4; lane++) {
        others[listed] = (uint16_t)(row + lane);
        listed += flags >> lane & 1;
    }
    return listed;
}

SS_AVX2 static ptrdiff_t ss_digest_views(ss_digester with, const uint8_t *views, ptrdiff_t count,
                                         uint64_t *out, uint16_t *others, ptrdiff_t *listed) {
    ptrdiff_t row = 0, found = 0;
    for (; row + 4 <= count; row += 4, views += 64) {
        SS_AHEAD(views);
        __m256i even = ss_load_pair(views, views + 32), odd = ss_load_pair(views + 16, views + 48);
        __m256i front = _mm256_unpacklo_epi64(even, odd), back = _mm256_unpackhi_epi64(even, odd);
        __m256i size = _mm256_blend_epi32(front, ss_splat(0), 0xAA);
        __m256i a = _mm256_or_si256(_mm256_srli_epi64(front, 32), _mm256_slli_epi64(back, 32));
        __m256i digests = ss_digest_four(with, a, _mm256_srli_epi64(back, 32), size);
        _mm256_storeu_si256((__m256i *)(out + row), digests);
        found = ss_list_four(ss_signs(_mm256_sub_epi64(ss_splat(12), size)), row, others, found);
    }
    *listed = found;
    return row;
}

SS_AVX2 static inline __m256i ss_load_offsets(const uint8_t *offsets, ptrdiff_t width) {
    if (width == 8) return _mm256_loadu_si256((const __m256i *)offsets);
    return _mm256_cvtepi32_epi64(_mm_loadu_si128((const __m128i *)offsets));
}

static inline uint64_t ss_offset(const uint8_t *offset, ptrdiff_t width) {
    uint64_t start = 0;
    memcpy(&start, offset, (size_t)width);
    return start;
}

SS_AVX2 static inline ptrdiff_t ss_digest_offsets_of(
    ss_digester with, const uint8_t *offsets, ptrdiff_t width, const uint8_t *text,
    uint64_t last_start, ptrdiff_t count, uint64_t *out, uint16_t *others, ptrdiff_t *listed) {
    ptrdiff_t row = 0, found = 0;
    for (; row + 4 <= count; row += 4, offsets += 4 * width) {
        __m256i first = ss_load_offsets(offsets, width);
        if (ss_signs(_mm256_or_si256(first, _mm256_sub_epi64(ss_splat(last_start), first)))) break;
        __m256i size = _mm256_sub_epi64(ss_load_offsets(offsets + width, width), first);
        const uint8_t *key[4];
        for (int i = 0; i < 4; i++) key[i] = text + ss_offset(offsets + i * width, width);
        SS_AHEAD(offsets);
        SS_AHEAD(key[0]);
        __m256i even = ss_load_pair(key[0], key[2]), odd = ss_load_pair(key[1], key[3]);
        __m256i digests = ss_digest_four(
            with, _mm256_unpacklo_epi64(even, odd), _mm256_unpackhi_epi64(even, odd), size);
        _mm256_storeu_si256((__m256i *)(out + row), digests);
        int flags = ss_signs(_mm256_or_si256(size, _mm256_sub_epi64(ss_splat(16), size)));
        found = ss_list_four(flags, row, others, found);
    }
    *listed = found;
    return row;
}

/* Stops before a row that starts past `last_start`, from which 16 bytes can still be loaded. */
SS_AVX2 static ptrdiff_t ss_digest_offsets(
    ss_digester with, const uint8_t *offsets, ptrdiff_t width, const uint8_t *text,
    uint64_t last_start, ptrdiff_t count, uint64_t *out, uint16_t *others, ptrdiff_t *listed) {
    if (width == 4)
        return ss_digest_offsets_of(with, offsets, 4, text, last_start, count, out, others, listed);
    return ss_digest_offsets_of(with, offsets, 8, text, last_start, count, out, others, listed);
}
#else
#define ss_digest_views(...) 0
#define ss_digest_offsets(...) 0
#endif

#endif
