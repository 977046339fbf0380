"""The Gaussian matrix, and its product with sparse rows. BLAS multiplies the dense ones."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from streamsketch._native.cpu cimport use_avx2
from streamsketch._native.elementary cimport portable_log
from streamsketch._native.machine cimport inlined, tuned
from streamsketch._native.mixing cimport next_fraction, start_words

from .projection cimport real

cdef enum:
    # Points drawn before their logarithms are taken, so that those overlap in the processor.
    PAIRS = 128


cdef inline void draw_normals(uint64_t state, real* out, Py_ssize_t count) noexcept nogil:
    """Marsaglia's polar method, which needs no sine, scaled to variance 1 / count."""
    cdef double points[2 * PAIRS]
    cdef double squares[PAIRS]
    cdef double u, v, scale = 1 / sqrt(<double>count)
    cdef Py_ssize_t i, pairs, size
    while count:
        size = min(count, 2 * PAIRS)
        pairs = 0
        # A rejected point is overwritten, which spares a branch that cannot be predicted.
        while 2 * pairs < size:
            u = points[2 * pairs] = 2 * next_fraction(&state) - 1
            v = points[2 * pairs + 1] = 2 * next_fraction(&state) - 1
            squares[pairs] = u * u + v * v
            pairs += squares[pairs] < 1
        for i in range(pairs):
            squares[i] = sqrt(-2 * portable_log(squares[i]) / squares[i])
        for i in range(size):
            out[i] = <real>(points[i] * squares[i >> 1] * scale)
        out += size
        count -= size


cdef int draw_features(uint64_t key, Py_ssize_t first, real[:, ::1] matrix) except -1:
    cdef Py_ssize_t i
    with nogil:
        for i in range(matrix.shape[0]):
            draw_normals(start_words(key, first + i), &matrix[i, 0], matrix.shape[1])
    return 0


def draw(uint64_t seed, uint64_t purpose, Py_ssize_t first, matrix):
    """Fill `matrix` with the images of the features from `first` on, one to a row."""
    if matrix.itemsize == 4:
        draw_features[float](start_words(seed, purpose), first, matrix)
    else:
        draw_features[double](start_words(seed, purpose), first, matrix)


cdef inline inlined add_image(real* out, const real* image, real value,
                              Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] += value * image[i]


cdef tuned add_image_avx2(real* out, const real* image, real value,
                          Py_ssize_t count) noexcept nogil:
    add_image(out, image, value, count)


cdef int multiply(const real[:, ::1] matrix, const int64_t[::1] starts,
                  const int64_t[::1] features, const real[::1] values,
                  real[:, ::1] out) except -1:
    cdef Py_ssize_t row, i
    with nogil:
        for row in range(out.shape[0]):
            memset(&out[row, 0], 0, out.shape[1] * sizeof(real))
            for i in range(starts[row], starts[row + 1]):
                if use_avx2:
                    add_image_avx2(&out[row, 0], &matrix[features[i], 0], values[i], out.shape[1])
                else:
                    add_image(&out[row, 0], &matrix[features[i], 0], values[i], out.shape[1])
    return 0


def project_sparse(matrix, starts, features, values, out):
    if out.itemsize == 4:
        multiply[float](matrix, starts, features, values, out)
    else:
        multiply[double](matrix, starts, features, values, out)
