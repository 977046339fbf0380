"""What every sketch shares: the base class, estimates, settings, errors and the envelope."""
