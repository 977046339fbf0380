# What the three projections share.
#
# Their functions trust their arguments, which rows.py has checked. Sparse rows come as
# `starts`, `features` and `values`, the arrays of the CSR format.

ctypedef fused real:
    float
    double
