"""What a run is: its settings, its cities and its folder."""
