/* The vector form of quartic.h, included once for each number of lanes: see lanes.h. */

/* Each key's y. Two short loops overlap better than one long chain of dependent steps. */
SS_TUNED static inline void SS_LANED(ss_squares)(const uint64_t *coefficients,
                                                 const uint64_t *fingerprints, size_t n,
                                                 uint64_t *out) {
    const uint64_t a = coefficients[0], b = coefficients[1];
    for (size_t i = 0; i < n; i += SS_LANES) {
        /* A field step whose two middle products are equal. */
        ss_words root = (ss_load(fingerprints + i) >> 3) + a;
        ss_words low = root & 0x7fffffff, high = root >> 31;
        ss_words middle = ss_low_product(low, high);
        ss_words ends = ss_low_product(high, high + high) + ss_low_product(low, low);
        ss_words sum = (ends + b) + ((middle >> 29) + (middle << 32 & SS_PRIME));
        ss_store(out + i, (sum & SS_PRIME) + (sum >> 61));
    }
}

/* `n` is a multiple of SS_LANES. */
SS_TUNED static void SS_LANED(ss_quartics)(const uint64_t *coefficients,
                                           const uint64_t *fingerprints, size_t n, uint64_t *out) {
    const uint64_t c = coefficients[2], d = coefficients[3];
    SS_LANED(ss_squares)(coefficients, fingerprints, n, out);
    for (size_t i = 0; i < n; i += SS_LANES) {
        ss_words x = ss_load(fingerprints + i) >> 3, y = ss_load(out + i);
        ss_store(out + i, SS_LANED(ss_field_reduce)(SS_LANED(ss_field_step)(x + c + y, y, d)));
    }
}

/* Only the top of the last product matters here. As 2^64 is 8 in the field, s y is
 * s0 y0 + 2^32 (s1 y0 + s0 y1) + 8 s1 y1 in 32-bit halves. Taking that modulo 2^61 instead of the
 * prime is off by less than 2^35 either way, which the comparison allows for. */
SS_TUNED static size_t SS_LANED(ss_shortlist)(const uint64_t *coefficients, uint64_t bound,
                                              const uint64_t *fingerprints, size_t n,
                                              uint64_t *out) {
    const uint64_t slack = UINT64_C(1) << 35, limit = bound + 2 * slack;
    const uint64_t c = coefficients[2], d = coefficients[3] + slack;
    uint64_t squares[SS_MOST_SIFTED] __attribute__((aligned(64)));
    uint8_t chosen[SS_MOST_SIFTED / 8];
    SS_LANED(ss_squares)(coefficients, fingerprints, n, squares);
    for (size_t i = 0; i < n; i += 8) {
        unsigned below = 0;
        for (int j = 0; j < 8; j += SS_LANES) {
            ss_words y = ss_load(squares + i + j), y1 = ss_swap_halves(y);
            ss_words s = (ss_load(fingerprints + i + j) >> 3) + c + y, s1 = ss_swap_halves(s);
            ss_words ends = ss_low_product(s, y) + (ss_low_product(s1, y1) << 3);
            ss_words middle = (ss_low_product(s1, y) + ss_low_product(s, y1)) << 32;
            below |= ss_signs(((ends + d + middle) & SS_PRIME) - limit) << j;
        }
        chosen[i / 8] = (uint8_t)below;
    }
    return ss_pick(fingerprints, n, chosen, out);
}

#undef SS_LANES
