"""What can be added around each cycle's forecast and analysis."""
