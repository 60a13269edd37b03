"""Planned moves: the joints on every tick and all the stops, found before the arm needs them."""
