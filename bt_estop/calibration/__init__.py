"""Measuring how an arm follows its commands: the motions, the fit, and the file."""
