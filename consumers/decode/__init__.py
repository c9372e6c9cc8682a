"""Cells, columns, ids, times and JSON into batches. Every source shares this."""
