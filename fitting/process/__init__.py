"""The rate form of the equation of state, after Garland and Sollychin (1986), and its two example systems."""

from fitting.process.coefficients import RateCoefficients, rate_coefficients

__all__ = ["RateCoefficients", "rate_coefficients"]
