"""The work of the commands that are more than a few lines."""
