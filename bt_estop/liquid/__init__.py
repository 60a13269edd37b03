"""Containers and models of the liquid in them."""
