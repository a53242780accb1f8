"""Progress, executors, ranks and checkpoints: once for all methods."""
