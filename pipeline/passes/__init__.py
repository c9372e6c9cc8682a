"""The loop over passes: where a solve starts, when it saves, and when it stops."""
