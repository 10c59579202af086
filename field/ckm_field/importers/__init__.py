"""From flight logs and gridded files to maps."""
