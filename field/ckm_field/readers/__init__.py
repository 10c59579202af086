"""A reader for each format. Each yields a `RawTable` of text, or for a grid one array."""
