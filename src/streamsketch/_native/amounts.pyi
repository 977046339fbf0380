# Reached from Cython alone, through amounts.pxd.
