"""From containers to kernels: the `Kernel` base, the update driver and point queries."""
