"""Spreads a pass over Ray workers. Only `connection` and `driver` import Ray."""
