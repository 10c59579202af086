"""The next real flight, from a partial map."""
