"""A derived set of equations: its file and its evaluation."""
