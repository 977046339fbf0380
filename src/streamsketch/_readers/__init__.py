"""The only code that knows containers. It presents each as an iterable or as columns."""
