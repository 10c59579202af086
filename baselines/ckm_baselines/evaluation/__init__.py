"""Flying policies over the same missions, at any scale, and summarising the rounds."""
