"""Transports: the postures, the way between them, its timing, and the stop along it."""
