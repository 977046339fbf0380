# Reached from Cython alone, through stored_counter.pxd.
