"""The choice of instruction set, made once at import."""

from .machine cimport cpu_has_avx2

import os


cdef bint choose() except -1:
    wanted = os.environ.get("STREAMSKETCH_SIMD", "").strip().lower()
    if wanted not in ("", "auto", "avx2", "baseline"):
        raise ValueError(f"STREAMSKETCH_SIMD must be 'baseline', 'avx2' or unset, not {wanted!r}")
    return wanted != "baseline" and cpu_has_avx2()


use_avx2 = choose()


def instruction_set():
    return "avx2" if use_avx2 else "baseline"
