"""Playing plans at 1 kHz, and following what the arm and the liquid do."""
