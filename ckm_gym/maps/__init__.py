"""The map type, its file format and its geographic reference."""
