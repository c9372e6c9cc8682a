"""The solver: arrays in, arrays out. It knows no source, clock or event loop."""
