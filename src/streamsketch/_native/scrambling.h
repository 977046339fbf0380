/* `scramble` of mixing.pxd for many words, under AVX-512.
 *
 * What it gains over AVX2 is the 64-bit multiply. It is written by hand to keep its vectors at 256
 * bits. At 512 bits it is quicker, but Skylake then slows its clock by an eighth, which costs most
 * kernels more than it saves. */
#ifndef STREAMSKETCH_SCRAMBLING_H
#define STREAMSKETCH_SCRAMBLING_H

#include <stddef.h>

#include "lanes.h"

/* How far ahead to ask for words, in bytes. The processor's own prefetcher stops at each page.
 * This measured quicker than a whole block ahead, which crowds out the kernel's data. */
#define SS_SCRAMBLE_AHEAD 2048

#if SS_HAS_AVX512
/* Takes whole cache lines of eight words, and returns how many words that was. */
SS_AVX512 static ptrdiff_t ss_scramble_avx512(uint64_t offset, uint64_t key, const uint8_t *words,
                                              ptrdiff_t count, uint64_t *out) {
    ptrdiff_t line = 0;
    for (; line + 8 <= count; line += 8) {
        ss_prefetch((const void *)((uintptr_t)words + 8 * line + SS_SCRAMBLE_AHEAD));
        for (int half = 0; half < 8; half += 4) {
            ss_words_x4 x = ss_load_x4(words + 8 * (line + half)) + offset;
            x = (x ^ x >> 27) * UINT64_C(0x3C79AC492BA7B653);
            x = (x ^ x >> 33 ^ key) * UINT64_C(0x1C69B3F74AC4AE35);
            ss_store_x4(out + line + half, x ^ x >> 27);
        }
    }
    return line;
}
#else
#define ss_scramble_avx512(...) 0
#endif

#endif
