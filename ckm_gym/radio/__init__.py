"""From a scenario to a true map: city, antennas, path loss and fading."""
