/* The vector form of field.h, included once for each number of lanes: see lanes.h. */

/* ss_field_step in each lane. Vectors multiply 32 bits by 32, so both factors are split at bit 31;
 * 2^62 is 2 in the field. */
SS_TUNED static inline ss_words SS_LANED(ss_field_step)(ss_words a, ss_words x, uint64_t c) {
    ss_words a0 = a & 0x7fffffff, a1 = a >> 31;
    ss_words x0 = x & 0x7fffffff, x1 = x >> 31;
    ss_words middle = ss_low_product(a1, x0) + ss_low_product(a0, x1);
    ss_words ends = ss_low_product(a1, x1 + x1) + ss_low_product(a0, x0);
    ss_words sum = (ends + c) + ((middle >> 30) + (middle << 31 & SS_PRIME));
    return (sum & SS_PRIME) + (sum >> 61);
}

SS_TUNED static inline ss_words SS_LANED(ss_field_reduce)(ss_words a) {
    return (a + ((a + 1) >> 61)) & SS_PRIME;
}

/* Evaluates whole groups of SS_INTERLEAVED vectors, and returns how many keys that was. */
SS_TUNED static size_t SS_LANED(ss_polynomials)(const uint64_t *coefficients, size_t k,
                                                const uint64_t *fingerprints, size_t n,
                                                uint64_t *out) {
    size_t i = 0;
    for (; i + SS_INTERLEAVED * SS_LANES <= n; i += SS_INTERLEAVED * SS_LANES) {
        ss_words x[SS_INTERLEAVED], value[SS_INTERLEAVED];
        for (int v = 0; v < SS_INTERLEAVED; v++) {
            x[v] = ss_load(fingerprints + i + v * SS_LANES) >> 3;
            value[v] = ss_splat(coefficients[0]);
        }
        for (size_t j = 1; j < k; j++)
            for (int v = 0; v < SS_INTERLEAVED; v++)
                value[v] = SS_LANED(ss_field_step)(value[v], x[v], coefficients[j]);
        for (int v = 0; v < SS_INTERLEAVED; v++)
            ss_store(out + i + v * SS_LANES, SS_LANED(ss_field_reduce)(value[v]));
    }
    return i;
}

#undef SS_LANES
