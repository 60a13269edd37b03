"""The shortest stop that keeps every constraint, by sequential quadratic programming."""
