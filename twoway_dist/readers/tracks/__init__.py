"""Signal and interval tracks, and their summary in windows."""
