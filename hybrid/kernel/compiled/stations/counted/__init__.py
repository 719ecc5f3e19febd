"""The counted station, which knows how many wait and when services end, but not who is who."""
