"""Benchmarks. Run them from the checkout, alone on the machine."""
