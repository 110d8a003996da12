"""Expressions, banks of terms, frames and design matrices."""
