"""Term selection and minimax approximation on plain arrays."""
