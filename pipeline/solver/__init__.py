"""The solver: arrays in, arrays out. It knows no source, clock or event loop.

An inner kernel that allocates nothing is compiled with `_nrt=False`, which spares it reference counting.
"""
