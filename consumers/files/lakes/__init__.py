"""What a data lake adds to files: object stores, partition folders, and tables with a log of their own."""
