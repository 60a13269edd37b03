"""Measurements of the product. Run them with `python -m benchmarks`."""
