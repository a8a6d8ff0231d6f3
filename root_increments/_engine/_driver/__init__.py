"""From a problem to finished paths: set-up, the loop over batches, and the exits."""
