"""Running blocks of paths: workers, progress and cancelling."""
