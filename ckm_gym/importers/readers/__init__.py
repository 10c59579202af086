"""A reader for each format. Each yields a `Table` of text, or for a grid one array."""
