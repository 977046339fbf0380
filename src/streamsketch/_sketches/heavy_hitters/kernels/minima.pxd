# Finding the least of many counters that only grow, without work on each increment.
#
# One sweep lists every counter at the minimum, which under unit weights serves hundreds of
# evictions. Uneven weights can leave one counter at each value, so sweeps are rationed, and a
# lazy heap stands in while they do not pay. Both give the first of the least counters.

from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint32_t, uint64_t

cdef enum:
    # A key pays for sweeping this many counters, and credit is saved up for this many sweeps.
    SWEPT_PER_KEY = 24
    SAVED_SWEEPS = 4
    # The heap is kept for this many keys per counter, which pays for building it.
    HEAP_TERM = 8


cdef struct Counter:
    uint64_t fingerprint
    int64_t value
    # The value that the key found here when it was admitted.
    int64_t inherited
    # The next counter of the same bucket, or 0.
    uint32_t link
    # Where the key's record is; see frequent.pyx.
    int32_t origin


cdef struct Node:
    # What the counter held when it was last looked at.
    int64_t value
    uint32_t place


# Counters and nodes are numbered from 1 to `size`.
cdef struct Minima:
    Py_ssize_t size
    # No counter is below `level`. Those from `next` up to `end` were at it when listed.
    int64_t level
    uint32_t* queue
    const uint32_t* next
    const uint32_t* end
    Node* heap
    # Times, in keys seen.
    int64_t paid_until
    int64_t heap_until


cdef inline void reset_minima(Minima* minima) noexcept nogil:
    minima.level = minima.paid_until = minima.heap_until = 0
    minima.next = minima.end = minima.queue


cdef inline bint precedes(Node a, Node b) noexcept nogil:
    return <uint64_t>a.value < <uint64_t>b.value + (a.place < b.place)


cdef inline void sift(Node* heap, size_t size, size_t top, Node node) noexcept nogil:
    """Put `node` in the hole at `top`. It mostly belongs near the leaves, so search from there."""
    cdef size_t child, hole = top
    while 2 * hole < size:
        child = 2 * hole + precedes(heap[2 * hole + 1], heap[2 * hole])
        heap[hole] = heap[child]
        hole = child
    if 2 * hole == size:
        heap[hole] = heap[size]
        hole = size
    while hole > top and precedes(node, heap[hole >> 1]):
        heap[hole] = heap[hole >> 1]
        hole >>= 1
    heap[hole] = node


cdef inline void list_top(Minima* minima, const Counter* counters) noexcept nogil:
    cdef Node node = minima.heap[1]
    # Each turn is paid for by the increment that made the node stale.
    while node.value != counters[node.place].value:
        node.value = counters[node.place].value
        sift(minima.heap, minima.size, 1, node)
        node = minima.heap[1]
    minima.level = node.value
    minima.queue[0] = node.place
    minima.end = minima.queue + 1


cdef inline int64_t sweep(Minima* minima, const Counter* counters, int64_t level) noexcept nogil:
    """List the counters at `level`, and give the least value of all."""
    cdef Py_ssize_t place
    cdef int64_t value, least = INT64_MAX
    cdef uint32_t* end = minima.queue
    for place in range(1, minima.size + 1):
        value = counters[place].value
        end[0] = <uint32_t>place
        end += value == level
        least = min(least, value)
    minima.end = end
    return least


cdef inline void list_minima(Minima* minima, const Counter* counters, int64_t now) noexcept nogil:
    """Refill the queue. Its first counter is then at `level`."""
    cdef Py_ssize_t place
    cdef int64_t guess, price = minima.size // SWEPT_PER_KEY
    cdef Node node
    minima.next = minima.queue
    if now >= minima.heap_until:
        minima.paid_until = max(minima.paid_until, now - SAVED_SWEEPS * price) + price
        if minima.paid_until <= now:
            guess = minima.level + (minima.level < INT64_MAX)
            minima.level = sweep(minima, counters, guess)
            if minima.level != guess:
                sweep(minima, counters, minima.level)
            return
        minima.heap_until = now + HEAP_TERM * minima.size
        for place in range(minima.size, 0, -1):
            node.value = counters[place].value
            node.place = <uint32_t>place
            sift(minima.heap, minima.size, place, node)
    list_top(minima, counters)
