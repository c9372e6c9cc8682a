"""Each option once: its flag, keyword, variable, type, check and help."""
