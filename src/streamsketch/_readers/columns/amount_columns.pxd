# Give OK and the amount, or MISSING. Anything that is no number or time raises TypeError.
cdef int measure_object(object value, double* out) except -1
