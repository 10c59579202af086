"""The simulator: grid geometry, segment scoring, the mission and what the UAV knows."""
