"""Stop a robot arm that carries liquid, fast and without spilling."""
