"""From the records of flight logs to a map."""
