# Reached from Cython alone, through records.pxd.
