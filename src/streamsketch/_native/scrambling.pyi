# Reached from Cython alone, through scrambling.pxd.
