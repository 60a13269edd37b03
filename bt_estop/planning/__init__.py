"""Stops and slosh-free transports. Pure: no threads and no clocks."""
