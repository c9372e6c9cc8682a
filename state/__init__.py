"""Vertex state and its stored form. Private to matchstream."""

import time

IMPORTED_AT = time.time()  # a source file that changed since then may differ from the module in memory
