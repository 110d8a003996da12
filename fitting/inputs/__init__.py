"""What users write: quantities with units, conditions and job files."""
