# Hashed rows on their way to their groups, and sorting them.

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from streamsketch._native.machine cimport prefetch

from .group_table cimport SHARDS, shard_number

cdef enum:
    # Marks a row whose key is missing or whose weight is zero. Its group exists all the same.
    SKIPPED = 1 << 30
    WORDS_IN_A_LINE = 8


cdef struct Span:
    uint64_t* groups
    uint64_t* keys
    # Where each stands in its chunk, plus SKIPPED.
    uint32_t* rows
    size_t size


cdef inline Span span_within(Span span, size_t start, size_t size) noexcept nogil:
    return Span(span.groups + start, span.keys + start, span.rows + start, size)


cdef inline void prefetch_span(Span span) noexcept nogil:
    cdef size_t line
    for line in range(span.size // WORDS_IN_A_LINE):
        prefetch(span.groups + WORDS_IN_A_LINE * line)
        prefetch(span.keys + WORDS_IN_A_LINE * line)
        prefetch(span.rows + WORDS_IN_A_LINE * line)


cdef inline void sort_by_shard(Span span, Span target, uint32_t* starts) noexcept nogil:
    """Shard s then has places `starts[s]` to `starts[s + 1]` of `target`."""
    cdef uint32_t places[SHARDS]
    cdef size_t i, shard, place
    memset(places, 0, sizeof(places))
    for i in range(span.size):
        places[shard_number(span.groups[i])] += 1
    starts[0] = 0
    for shard in range(SHARDS):
        starts[shard + 1] = starts[shard] + places[shard]
        places[shard] = starts[shard]
    for i in range(span.size):
        shard = shard_number(span.groups[i])
        place = places[shard]
        places[shard] += 1
        target.groups[place] = span.groups[i]
        target.keys[place] = span.keys[i]
        target.rows[place] = span.rows[i]


cdef inline void deal_into_runs(Span span, const uint32_t* numbers, uint32_t* places,
                                Span runs) noexcept nogil:
    """Put each key at the next place of its group's run, and its row if the runs keep rows."""
    cdef size_t i, place
    for i in range(span.size):
        if span.rows[i] < SKIPPED:
            place = places[numbers[i]]
            places[numbers[i]] += 1
            runs.keys[place] = span.keys[i]
            if runs.rows != NULL:
                runs.rows[place] = span.rows[i]
