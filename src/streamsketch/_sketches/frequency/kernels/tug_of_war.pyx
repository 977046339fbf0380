"""Tug-of-war: every counter adds each weight times a 4-wise independent sign of its own.

Bits of one 4-wise independent word are independent, so a cubic yields the signs of 60 counters.
A set bit means minus.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memset

from streamsketch._engine.coalescing cimport Coalesced, coalesce
from streamsketch._native.block cimport BLOCK, Block
from streamsketch._native.cpu cimport use_avx2
from streamsketch._native.families cimport draw_elements, polynomial, polynomials
from streamsketch._native.machine cimport inlined, load64, store64, tuned

from .rows cimport counter_fits
from .table cimport TableKernel, counter

cdef enum:
    SIGNS = 60
    LANES = 4
    # Below this many keys, setting up a tally costs more than it saves.
    FEW = 24


cdef inline inlined add_directly(counter* cells, Py_ssize_t signs, uint64_t word,
                                 counter weight) noexcept nogil:
    cdef uint64_t bit, flip, bits = load64(&weight)
    cdef counter term
    for bit in range(<uint64_t>signs):
        if counter is double:
            store64(&term, bits ^ ((word >> bit) << 63))
        else:
            flip = 0 - ((word >> bit) & 1)
            term = <int64_t>((bits ^ flip) - flip)
        cells[bit] += term


cdef inline inlined tally_units(counter* cells, Py_ssize_t signs, uint64_t* words,
                                Py_ssize_t count) noexcept nogil:
    """Unit weights: count each bit position in nibbles, and empty those into wider lanes."""
    cdef uint64_t nibbles[4][LANES]
    cdef uint64_t octets[8][LANES]
    cdef int64_t ones[64]
    cdef Py_ssize_t i = 0, stop, end, lane, shift, place
    cdef Py_ssize_t padded = (count + LANES - 1) // LANES * LANES
    memset(words + count, 0, (padded - count) * 8)
    memset(ones, 0, sizeof(ones))
    while i < padded:
        # A nibble holds 15 and a byte 17 times that.
        stop = min(padded, i + 17 * 15 * LANES)
        memset(octets, 0, sizeof(octets))
        while i < stop:
            end = min(stop, i + 15 * LANES)
            memset(nibbles, 0, sizeof(nibbles))
            while i < end:
                for shift in range(4):
                    for lane in range(LANES):
                        nibbles[shift][lane] += (words[i + lane] >> shift) & 0x1111111111111111ULL
                i += LANES
            for shift in range(4):
                for lane in range(LANES):
                    octets[shift][lane] += nibbles[shift][lane] & 0x0F0F0F0F0F0F0F0FULL
                    octets[shift + 4][lane] += (nibbles[shift][lane] >> 4) & 0x0F0F0F0F0F0F0F0FULL
        for shift in range(8):
            for lane in range(LANES):
                for place in range(8):
                    ones[8 * place + shift] += (<uint8_t*>&octets[shift][lane])[place]
    for i in range(signs):
        cells[i] += count - 2 * ones[i]


cdef inline inlined tally_weights(counter* cells, Py_ssize_t signs, const uint64_t* words,
                                  const counter* weights, Py_ssize_t count) noexcept nogil:
    """Any weights: sum them by the value of each 6 bits of the word, then split those sums."""
    cdef counter sums[10][64]
    cdef counter difference
    cdef Py_ssize_t i, group, bit, half
    memset(sums, 0, sizeof(sums))
    for i in range(count):
        for group in range(10):
            sums[group][(words[i] >> (6 * group)) & 63] += weights[i]
    for group in range(10):
        for bit in range(5, -1, -1):
            half = 1 << bit
            difference = 0
            for i in range(half):
                difference += sums[group][i] - sums[group][half + i]
                sums[group][i] += sums[group][half + i]
            if 6 * group + bit < signs:
                cells[6 * group + bit] += difference


cdef inline inlined pull_block(TugOfWarKernel sketch, counter* cells, const counter* weights,
                               const Block* block, bint avx2) noexcept nogil:
    cdef uint64_t words[BLOCK]
    cdef Py_ssize_t i, cubic, signs, count = block.size
    for cubic in range(sketch.coefficients.shape[0] // 4):
        signs = min(SIGNS, sketch.cells.shape[0] - SIGNS * cubic)
        polynomials(&sketch.coefficients[4 * cubic], 4, block.fingerprints, count, words, avx2)
        if count < FEW:
            for i in range(count):
                add_directly(cells, signs, words[i], weights[i])
        elif block.unit:
            tally_units(cells, signs, words, count)
        else:
            tally_weights(cells, signs, words, weights, count)
        cells += signs


cdef inline inlined pull_either(TugOfWarKernel sketch, const Block* block,
                                bint avx2) noexcept nogil:
    cdef Coalesced room
    # Unit weights are tallied faster than the sums that adding up their repeats would leave.
    if not block.unit:
        block = coalesce(block, sketch.real, &room)
    if sketch.real:
        pull_block(sketch, <double*>&sketch.cells[0], block.reals, block, avx2)
    else:
        pull_block(sketch, &sketch.cells[0], block.weights, block, avx2)


cdef tuned pull_avx2(TugOfWarKernel sketch, const Block* block) noexcept nogil:
    pull_either(sketch, block, True)


cdef Py_ssize_t pull_carefully(TugOfWarKernel sketch, counter* cells, const counter* weights,
                               const Block* block) noexcept nogil:
    cdef Py_ssize_t i, cell
    cdef int writing
    cdef uint64_t word = 0
    cdef counter term
    for i in range(block.size):
        for writing in range(2):
            for cell in range(sketch.cells.shape[0]):
                if cell % SIGNS == 0:
                    word = polynomial(
                        &sketch.coefficients[4 * (cell // SIGNS)], 4, block.fingerprints[i]
                    )
                term = weights[i] * (1 - 2 * <int64_t>(word & 1))
                word >>= 1
                if writing:
                    cells[cell] += term
                elif not counter_fits(cells[cell], term):
                    return i
    return block.size


cdef class TugOfWarKernel(TableKernel):
    def _allocate(self):
        self.depth, self.width = self._shape
        cdef Py_ssize_t cubics = (self.depth * self.width - 1) // SIGNS + 1
        cdef uint64_t state = self.open_table(4 * cubics, 0)
        draw_elements(&state, &self.coefficients[0], 4 * cubics)
        self.prepare(self.seed, 4 * cubics + 1)

    cdef Py_ssize_t absorb(self, Block* block) noexcept nogil:
        if block.careful and self.real:
            return pull_carefully(self, <double*>&self.cells[0], block.reals, block)
        if block.careful:
            return pull_carefully(self, &self.cells[0], block.weights, block)
        if use_avx2:
            pull_avx2(self, block)
        else:
            pull_either(self, block, False)
        return block.size
