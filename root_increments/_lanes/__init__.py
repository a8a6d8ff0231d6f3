"""Short compiled passes over lanes of paths, and the loop that runs them."""
