"""Deciding what the arm is handed: the motion's states, their shell and the solver thread."""
