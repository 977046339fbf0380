"""Counting and range coding of bit planes, in integer arithmetic alone.

A plane is `size` bytes whose bits are each set with one known chance, given in units of 2^-32.
The coder takes a byte at a time, which is eight times fewer steps than a binary coder's.
"""

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from streamsketch._native.machine cimport count_ones, load64

cdef enum:
    # The shares of the 256 bytes add up to at most 2^SHARE_BITS.
    SHARE_BITS = 24
    # The interval's width stays between 2^NARROWEST and 2^WIDEST.
    NARROWEST = 48
    WIDEST = 56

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


def encode(bytes planes not None, Py_ssize_t size, list chances not None):
    """The code of as many planes as there are chances."""
    if size < 1 or len(planes) != size * len(chances):
        raise ValueError("there must be one chance for each plane")
    # Room for the worst case: a byte with the least share costs just over 24 bits.
    cdef bytearray code = bytearray(3 * len(planes) + len(planes) // 1024 + 8)
    cdef uint8_t* first = code
    cdef const uint8_t* plane = planes
    cdef Encoder encoder = Encoder(0, <uint64_t>1 << WIDEST, first)
    cdef uint32_t starts[257]
    cdef uint64_t step
    cdef Py_ssize_t i
    for chance in chances:
        divide_shares(<uint32_t>chance, starts)
        for i in range(size):
            step = encoder.width >> SHARE_BITS
            encoder.low += step * starts[plane[i]]
            encoder.width = step * (starts[plane[i] + 1] - starts[plane[i]])
            while encoder.width >> NARROWEST == 0:
                shift_out(&encoder)
        plane += size
    # Rounded up to one more byte, the low end is still inside the interval.
    encoder.low += (<uint64_t>1 << NARROWEST) - 1
    shift_out(&encoder)
    return first[:encoder.out - first]


cdef inline int byte_at(const uint32_t* starts, uint64_t offset, uint64_t step) noexcept nogil:
    """The last byte whose share starts at or before `offset`."""
    cdef int value = 0, bit
    cdef uint64_t point
    # Most planes are nearly empty or nearly full.
    if offset < step * starts[1]:
        return 0
    if offset >= step * starts[255]:
        return 255
    point = offset // step
    for bit in range(7, -1, -1):
        value += <int>(starts[value + (1 << bit)] <= point) << bit
    return value


def decode(bytes code not None, Py_ssize_t size, list chances not None):
    """The inverse of `encode`. Any bytes decode to something; encode that to check them."""
    cdef bytearray planes = bytearray(size * len(chances))
    cdef uint8_t* plane = planes
    cdef const uint8_t* digits = code
    cdef Py_ssize_t i, position = 0, length = len(code)
    cdef uint64_t step, offset = 0, width = <uint64_t>1 << WIDEST
    cdef uint32_t starts[257]
    cdef int value
    while position < WIDEST // 8:
        offset = offset << 8 | (digits[position] if position < length else 0)
        position += 1
    for chance in chances:
        divide_shares(<uint32_t>chance, starts)
        for i in range(size):
            step = width >> SHARE_BITS
            plane[i] = value = byte_at(starts, offset, step)
            offset -= step * starts[value]
            width = step * (starts[value + 1] - starts[value])
            while width >> NARROWEST == 0:
                offset = offset << 8 | (digits[position] if position < length else 0)
                position += 1
                width <<= 8
        plane += size
    return bytes(planes)


cdef inline Py_ssize_t ones_in(uint64_t word) noexcept nogil:
    # Without POPCNT the compiler's own count is a call into a table; this form vectorises.
    word -= word >> 1 & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + (word >> 2 & 0x3333333333333333ULL)
    word = (word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL
    word += word >> 8
    word += word >> 16
    return (word + (word >> 32)) & 127


def ones_by_plane(bytes planes not None, Py_ssize_t size):
    """How many bits are set in each plane."""
    cdef const uint8_t* plane = planes
    cdef Py_ssize_t _, i, ones
    counts = []
    for _ in range(len(planes) // max(size, 1)):
        ones = 0
        for i in range(size // 8):
            ones += ones_in(load64(plane + 8 * i))
        for i in range(size - size % 8, size):
            ones += ONES[plane[i]]
        counts.append(ones)
        plane += size
    return counts
