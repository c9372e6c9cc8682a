"""What a run shows of itself: its status, its events and its metrics."""
