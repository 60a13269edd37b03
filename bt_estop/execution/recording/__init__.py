"""Judging a run, and writing it down."""
