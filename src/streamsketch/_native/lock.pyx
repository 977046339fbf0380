"""The lock of one sketch: re-entrant, interruptible and fair."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    NOWAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)


cdef extern from "pythread.h" nogil:
    unsigned long this_thread "PyThread_get_thread_ident"()
    int acquire_within "PyThread_acquire_lock_timed"(
        PyThread_type_lock lock, long long microseconds, int interruptible
    )
    enum:
        PY_LOCK_ACQUIRED


cdef int wait_for(PyThread_type_lock lock) except -1:
    cdef bint acquired = PyThread_acquire_lock(lock, NOWAIT_LOCK)
    while not acquired:
        PyErr_CheckSignals()
        with nogil:
            acquired = acquire_within(lock, 50000, 0) == PY_LOCK_ACQUIRED
    return 0


@cython.final
cdef class Lock:
    def __cinit__(self):
        self.gate = PyThread_allocate_lock()
        self.held = PyThread_allocate_lock()
        if self.gate == NULL or self.held == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.gate != NULL:
            PyThread_free_lock(self.gate)
        if self.held != NULL:
            PyThread_free_lock(self.held)

    cdef int acquire(self) except -1:
        cdef unsigned long thread = this_thread()
        cdef bint gated
        if self.owner != thread:
            # The next in line waits inside the gate, so a thread that updates in a tight loop
            # cannot take the lock back before it. The gate is given up to run signal handlers,
            # which may want this lock themselves.
            while True:
                wait_for(self.gate)
                gated = not PyThread_acquire_lock(self.held, NOWAIT_LOCK)
                if gated:
                    with nogil:
                        gated = acquire_within(self.held, 50000, 0) != PY_LOCK_ACQUIRED
                PyThread_release_lock(self.gate)
                if not gated:
                    break
                PyErr_CheckSignals()
            self.owner = thread
        self.depth += 1
        return 0

    cdef void release(self) noexcept:
        self.depth -= 1
        if self.depth == 0:
            self.owner = 0
            PyThread_release_lock(self.held)

    cdef bint is_mine(self) noexcept:
        return self.owner == this_thread()

    def __enter__(self):
        self.acquire()

    def __exit__(self, kind, error, traceback):
        if not self.is_mine():
            raise RuntimeError("this thread does not hold the lock")
        self.release()
