"""The default method, and the scan that finds the edges which its prices miss."""
