"""Running jobs and saving their results."""
