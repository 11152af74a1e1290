"""The optimum as a fraction, in rational arithmetic."""
