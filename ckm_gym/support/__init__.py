"""What every layer uses: errors, checked settings, safe writes and compilation."""
