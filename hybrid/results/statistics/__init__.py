"""Statistics on bare arrays and frames: intervals, bands over time, and whether two samples agree."""
