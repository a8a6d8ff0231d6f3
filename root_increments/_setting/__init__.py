"""A process in a domain, and its starts: what the walks and the exit laws both begin from."""
