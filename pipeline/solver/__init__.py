"""The solver: arrays in, arrays out. It knows no source, clock or event loop.

Imports go one way: `methods`, `live` and `optimum`, then `reprice` and `mwu`, `in_memory`, `bounds`,
`method`, and last `graph` and `odd_sets`.
"""
