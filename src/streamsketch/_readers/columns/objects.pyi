# Reached from Cython alone, through objects.pxd.
