"""Range coding of bit planes. Integer arithmetic alone decides the code.

The coder takes a byte at a time, which is eight times fewer steps than a binary coder's.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from streamsketch._native.cpu cimport use_avx2
from streamsketch._native.machine cimport count_ones, inlined, leading_zeros, load64, tuned

import numpy as np

cdef enum:
    # The shares of the 256 bytes add up to at most 2^SHARE_BITS.
    SHARE_BITS = 24
    # The interval's width stays between 2^NARROWEST and 2^WIDEST.
    NARROWEST = 48
    WIDEST = 56
    # The decoder guesses a byte from a table of 2^GUESS_BITS equal parts of the interval. With 8
    # parts for each byte, about one guess in 16 needs a correction.
    GUESS_BITS = 11
    # Filling that table takes as long as searching for about this many bytes.
    WORTH_GUESSING = 128

cdef uint8_t ONES[256]
cdef int byte
for byte in range(256):
    ONES[byte] = count_ones(byte)


cdef void divide_shares(uint64_t chance, uint32_t* starts) noexcept nogil:
    """Byte b gets `starts[b]` to `starts[b + 1]`, which is never nothing."""
    cdef uint32_t shares[9]
    cdef uint64_t share
    cdef uint32_t start = 0
    cdef int ones, bit, value
    for ones in range(9):
        share = (1 << SHARE_BITS) - 256
        for bit in range(8):
            share = share * (chance if bit < ones else (<uint64_t>1 << 32) - chance) >> 32
        shares[ones] = <uint32_t>share + 1
    starts[0] = 0
    for value in range(256):
        start += shares[ONES[value]]
        starts[value + 1] = start


cdef struct Encoder:
    uint64_t low
    uint64_t width
    uint8_t* out


cdef inline void shift_out(Encoder* encoder) noexcept nogil:
    cdef uint8_t* digit = encoder.out
    # The interval stays below 1, so a carry stops before it runs out of digits.
    cdef uint64_t carry = encoder.low >> WIDEST
    digit[0] = <uint8_t>(encoder.low >> NARROWEST)
    while carry:
        digit -= 1
        carry += digit[0]
        digit[0] = <uint8_t>carry
        carry >>= 8
    encoder.low = (encoder.low & ((<uint64_t>1 << NARROWEST) - 1)) << 8
    encoder.width <<= 8
    encoder.out += 1


cdef size_t longest_code(size_t length) noexcept nogil:
    # A byte with the least share costs just over 24 bits.
    return 3 * length + length // 1024 + 8


cdef size_t encode_planes(const uint8_t* planes, size_t size, const uint32_t* chances,
                          size_t levels, uint8_t* code) noexcept nogil:
    cdef Encoder encoder = Encoder(0, <uint64_t>1 << WIDEST, code)
    cdef uint32_t starts[257]
    cdef uint64_t step
    cdef size_t i, level
    for level in range(levels):
        divide_shares(chances[level], starts)
        for i in range(level * size, (level + 1) * size):
            step = encoder.width >> SHARE_BITS
            encoder.low += step * starts[planes[i]]
            encoder.width = step * (starts[planes[i] + 1] - starts[planes[i]])
            while encoder.width >> NARROWEST == 0:
                shift_out(&encoder)
    # Rounded up to one more byte, the low end is still inside the interval.
    encoder.low += (<uint64_t>1 << NARROWEST) - 1
    shift_out(&encoder)
    return encoder.out - code


cdef struct Decoder:
    const uint8_t* code
    size_t length
    size_t position
    # How far the code lies above the interval's low end.
    uint64_t offset
    uint64_t width
    bint is_inside


cdef inline uint64_t next_digits(const Decoder* decoder) noexcept nogil:
    """The next four bytes of the code, the first highest. Zeros follow its end."""
    cdef const uint8_t* digits = decoder.code + min(decoder.position, decoder.length)
    cdef uint64_t word = 0
    cdef size_t i
    if decoder.position + 4 <= decoder.length:
        return <uint32_t>digits[0] << 24 | digits[1] << 16 | digits[2] << 8 | digits[3]
    for i in range(4):
        word = word << 8 | (digits[i] if decoder.position + i < decoder.length else 0)
    return word


cdef inline void shift_in(Decoder* decoder, int digits) noexcept nogil:
    decoder.offset = decoder.offset << (8 * digits) | next_digits(decoder) >> (32 - 8 * digits)
    decoder.width <<= 8 * digits
    decoder.position += digits


cdef inline void narrow_to(Decoder* decoder, const uint32_t* starts, int byte,
                           uint64_t step) noexcept nogil:
    decoder.offset -= step * starts[byte]
    decoder.width = step * (starts[byte + 1] - starts[byte])
    if decoder.offset >= decoder.width:
        # The code is in the sliver that no byte has a share of.
        decoder.is_inside, decoder.offset = False, 0


cdef inline void widen(Decoder* decoder) noexcept nogil:
    """Shift in whole bytes until the width is 2^NARROWEST or more."""
    shift_in(decoder, (leading_zeros(decoder.width) - (64 - WIDEST)) >> 3)


cdef inline int corrected(const uint32_t* starts, int byte, uint64_t offset,
                          uint64_t step) noexcept nogil:
    """From a guess, the last byte whose share starts at or before `offset`."""
    while offset < step * starts[byte]:
        byte -= 1
    while offset >= step * starts[byte + 1] and byte < 255:
        byte += 1
    return byte


cdef inline double ratio(uint64_t part, uint64_t whole) noexcept nogil:
    # Some processors take 90 cycles to divide 64-bit integers, and this serves only for a guess.
    return <double><int64_t>part / <double><int64_t>whole


cdef inline inlined decode_mixed(Decoder* decoder, const uint32_t* starts, uint8_t* plane,
                                 size_t size) noexcept nogil:
    """For a plane in which no byte is usual, so that any branch on it would be mispredicted."""
    cdef uint8_t guesses[(1 << GUESS_BITS) + 1]
    cdef uint64_t step
    cdef size_t i, part = 0, end
    cdef int byte
    for byte in range(256):
        end = (starts[byte + 1] + (1 << (SHARE_BITS - GUESS_BITS - 1))) >> (SHARE_BITS - GUESS_BITS)
        if end > part:
            memset(guesses + part, byte, end - part)
            part = end
    memset(guesses + part, 255, sizeof(guesses) - part)
    part = <size_t><int>ratio(decoder.offset, (decoder.width >> GUESS_BITS) + 1)
    for i in range(size):
        step = decoder.width >> SHARE_BITS
        plane[i] = byte = corrected(starts, guesses[part], decoder.offset, step)
        narrow_to(decoder, starts, byte, step)
        # Widening hardly changes the ratio, so the division need not wait for it.
        part = <size_t><int>ratio(decoder.offset, (decoder.width >> GUESS_BITS) + 1)
        widen(decoder)


cdef inline int highest_bit_at(const uint32_t* starts, uint32_t point) noexcept nogil:
    """The highest set bit of the byte whose share holds `point`."""
    cdef int bit, reached = 0
    for bit in range(1, 8):
        reached += starts[1 << bit] <= point
    return reached


cdef inline inlined decode_plain(Decoder* decoder, const uint32_t* starts, uint8_t* plane,
                                 size_t size) noexcept nogil:
    """For a plane that is nearly empty or nearly full."""
    cdef uint64_t step
    cdef uint32_t point
    cdef size_t i
    cdef int byte, bit
    for i in range(size):
        step = decoder.width >> SHARE_BITS
        if decoder.offset < step * starts[1]:
            plane[i] = 0
            decoder.width = step * starts[1]
            if decoder.width >> NARROWEST == 0:
                widen(decoder)
            continue
        byte = 255
        if decoder.offset < step * starts[255]:
            point = <uint32_t><int>ratio(decoder.offset, step)
            # Most of the rest have one bit set.
            byte = 1 << highest_bit_at(starts, point)
            if point >= starts[byte + 1]:
                byte = 0
                for bit in range(7, -1, -1):
                    byte += <int>(starts[byte + (1 << bit)] <= point) << bit
            byte = corrected(starts, byte, decoder.offset, step)
        plane[i] = byte
        narrow_to(decoder, starts, byte, step)
        if decoder.width >> NARROWEST == 0:
            widen(decoder)


cdef inline inlined decode_levels(Decoder* shared, size_t size, const uint32_t* chances,
                                  size_t levels, uint8_t* planes) noexcept nogil:
    # A copy stays in registers, as no byte that is written can be part of it.
    cdef Decoder decoder = shared[0]
    cdef uint32_t starts[257]
    cdef uint32_t usual
    cdef size_t level
    for level in range(levels):
        divide_shares(chances[level], starts)
        usual = max(starts[1], starts[256] - starts[255])
        # A branch on the usual byte pays once that has half of the interval.
        if usual < 1 << (SHARE_BITS - 1) and size >= WORTH_GUESSING:
            decode_mixed(&decoder, starts, planes + level * size, size)
        else:
            decode_plain(&decoder, starts, planes + level * size, size)
    shared[0] = decoder


cdef tuned decode_avx2(Decoder* decoder, size_t size, const uint32_t* chances, size_t levels,
                       uint8_t* planes) noexcept nogil:
    decode_levels(decoder, size, chances, levels, planes)


cdef bint decode_planes(const uint8_t* code, size_t length, size_t size, const uint32_t* chances,
                        size_t levels, uint8_t* planes) noexcept nogil:
    cdef Decoder decoder = Decoder(code, length, 0, 0, 1, True)
    shift_in(&decoder, 4)
    shift_in(&decoder, WIDEST // 8 - 4)
    if use_avx2:
        decode_avx2(&decoder, size, chances, levels, planes)
    else:
        decode_levels(&decoder, size, chances, levels, planes)
    # The encoder stops one byte into the last interval, at the first such point past its low end.
    return (
        decoder.is_inside
        and decoder.position == length + NARROWEST // 8
        and decoder.offset >> NARROWEST == 0
    )


cdef inline inlined add_ones(const uint8_t* plane, size_t size, uint64_t* total) noexcept nogil:
    cdef uint64_t ones = 0
    cdef size_t i
    for i in range(size // 8):
        ones += count_ones(load64(plane + 8 * i))
    for i in range(size - size % 8, size):
        ones += ONES[plane[i]]
    total[0] = ones


cdef tuned add_ones_avx2(const uint8_t* plane, size_t size, uint64_t* total) noexcept nogil:
    add_ones(plane, size, total)


cdef uint64_t ones_in_plane(const uint8_t* plane, size_t size) noexcept nogil:
    cdef uint64_t ones
    if use_avx2:
        add_ones_avx2(plane, size, &ones)
    else:
        add_ones(plane, size, &ones)
    return ones


# These two let the tests hold the coder to its specification under any chances.


def encode(bytes planes not None, size_t size, list chances not None):
    cdef uint32_t[::1] model = np.array([*chances, 0], np.uint32)
    cdef bytearray code = bytearray(longest_code(len(planes)))
    if len(planes) != size * len(chances):
        raise ValueError("there must be one chance for each plane")
    return bytes(code[:encode_planes(planes, size, &model[0], len(chances), code)])


def decode(bytes code not None, size_t size, list chances not None):
    cdef uint32_t[::1] model = np.array([*chances, 0], np.uint32)
    cdef bytearray planes = bytearray(size * len(chances))
    is_exact = decode_planes(code, len(code), size, &model[0], len(chances), planes)
    return bytes(planes), is_exact
