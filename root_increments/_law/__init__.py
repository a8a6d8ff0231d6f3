"""The law of the exit time from an interval, without sampling."""
