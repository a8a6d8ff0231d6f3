"""What is kept of a path on its way: its values on dates, or every step."""
