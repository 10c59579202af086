"""From gridded files to a map."""
