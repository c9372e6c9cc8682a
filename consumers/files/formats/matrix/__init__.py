"""Dense matrices in files: one reader, and a grid of cells for each way in which they are stored."""
