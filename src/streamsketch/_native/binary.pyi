# Reached from Cython alone, through binary.pxd.
