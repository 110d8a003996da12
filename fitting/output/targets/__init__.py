"""One printer for each language. Each has `files(result)`, which gives the content of its files by name."""
