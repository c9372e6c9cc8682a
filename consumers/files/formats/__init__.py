"""The file formats: one reader for each, and the parsing that they share."""
