"""Count-Sketch: buckets and 4-wise independent signs, cut from cubics over a prime field."""

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport qsort

from streamsketch._native.block cimport BLOCK, Block, Weight
from streamsketch._native.cpu cimport use_avx2
from streamsketch._native.families cimport draw_elements, polynomial, polynomials
from streamsketch._native.machine cimport inlined, multiply_wide, tuned

from .rows cimport Shape, Source, counter_fits, scatter, shape_of, take_sign
from .table cimport TableKernel, counter

cdef enum:
    # Up to this depth a sort without branches beats the C library's.
    SHALLOW = 16


cdef inline inlined count_block(CountSketchKernel sketch, const Block* block,
                                bint avx2) noexcept nogil:
    cdef uint64_t elements[BLOCK]
    cdef Shape shape = sketch.shape
    cdef int64_t* table = &sketch.cells[0]
    cdef const uint64_t* coefficients = &sketch.coefficients[0]
    cdef Py_ssize_t rows, left = sketch.depth
    cdef Source source
    source.values, source.weights = elements, block.weights
    source.count, source.unit = block.size, block.unit
    while left:
        polynomials(coefficients, 4, block.fingerprints, block.size, elements, avx2)
        rows = min(shape.rows_per_word, left)
        if sketch.real:
            scatter(<double*>table, shape, source, rows, True)
        else:
            scatter(table, shape, source, rows, True)
        table += rows * shape.width
        coefficients += 4
        left -= rows


cdef tuned count_avx2(CountSketchKernel sketch, const Block* block) noexcept nogil:
    count_block(sketch, block, True)


cdef inline void locate(CountSketchKernel sketch, uint64_t fingerprint) noexcept nogil:
    """Put the key's cell of each row in `scratch`, followed by its sign in each row."""
    cdef const uint64_t* coefficients = &sketch.coefficients[0]
    cdef int64_t* cells = &sketch.scratch[0]
    cdef uint64_t word = 0, width = sketch.shape.width
    cdef Py_ssize_t row, left = 0, depth = sketch.depth
    for row in range(depth):
        if left == 0:
            word = polynomial(coefficients, 4, fingerprint) << 3
            coefficients += 4
            left = sketch.shape.rows_per_word
        left -= 1
        cells[row] = row * width + multiply_wide(word, width, &word)
        cells[depth + row] = take_sign(&word)


cdef Py_ssize_t count_carefully(CountSketchKernel sketch, counter* table, const counter* weights,
                                const Block* block) noexcept nogil:
    cdef Py_ssize_t i, row
    cdef const int64_t* cells = &sketch.scratch[0]
    cdef const int64_t* signs = cells + sketch.depth
    cdef counter weight
    for i in range(block.size):
        locate(sketch, block.fingerprints[i])
        for row in range(sketch.depth):
            weight = signs[row] * weights[i]
            if not counter_fits(table[cells[row]], weight):
                return i
        for row in range(sketch.depth):
            table[cells[row]] += signs[row] * weights[i]
    return block.size


cdef int compare(const counter* a, const counter* b) noexcept nogil:
    return (a[0] > b[0]) - (a[0] < b[0])


ctypedef int (*Comparison)(const void*, const void*) noexcept nogil


cdef inline counter signed_median(CountSketchKernel sketch, const counter* table,
                                  uint64_t fingerprint) noexcept nogil:
    cdef Py_ssize_t i, j, depth = sketch.depth
    cdef const int64_t* cells = &sketch.scratch[0]
    cdef counter* votes = <counter*>&sketch.scratch[2 * depth]
    cdef counter low, high, mean
    locate(sketch, fingerprint)
    for i in range(depth):
        votes[i] = cells[depth + i] * table[cells[i]]
    if depth > SHALLOW:
        qsort(votes, depth, sizeof(counter), <Comparison>compare[counter])
    else:
        for i in range(1, depth):
            for j in range(i, 0, -1):
                low, high = votes[j - 1], votes[j]
                votes[j - 1], votes[j] = min(low, high), max(low, high)
    low, high = votes[(depth - 1) // 2], votes[depth // 2]
    if counter is double:
        mean = low if low == high else low / 2 + high / 2
        return mean + 0.0
    else:
        # The mean of the two, rounded towards zero so that it stays unbiased.
        mean = (low >> 1) + (high >> 1) + (low & high & 1)
        return mean + ((low ^ high) & 1) if mean < 0 else mean


cdef class CountSketchKernel(TableKernel):
    cdef Shape shape

    def _allocate(self):
        cdef int rows_per_word = self._rows_per_word
        self.depth, self.width = self._shape
        self.shape = shape_of(self.width, self.depth, rows_per_word)
        cdef uint64_t state = self.open_table(4 * ((self.depth - 1) // rows_per_word + 1),
                                              3 * self.depth)
        draw_elements(&state, &self.coefficients[0], self.coefficients.shape[0])
        self.prepare(self.seed, self.depth * (5 if self.shape.large else 1.5) + 1)

    cdef Py_ssize_t absorb(self, Block* block) noexcept nogil:
        if block.careful and self.real:
            return count_carefully(self, <double*>&self.cells[0], block.reals, block)
        if block.careful:
            return count_carefully(self, &self.cells[0], block.weights, block)
        if use_avx2:
            count_avx2(self, block)
        else:
            count_block(self, block, False)
        return block.size

    cdef void answer(self, const uint64_t* fingerprints, Py_ssize_t count,
                     Weight* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            if self.real:
                out[i].real = signed_median(self, <double*>&self.cells[0], fingerprints[i])
            else:
                out[i].whole = signed_median(self, &self.cells[0], fingerprints[i])
