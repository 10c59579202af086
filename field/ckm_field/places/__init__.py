"""Maps of real places, from building footprints and masts."""
