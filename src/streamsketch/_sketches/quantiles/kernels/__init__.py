"""The compiled loops of the quantile sketch."""
