"""The hazard protocol, the built-in hazards and plugin discovery."""
