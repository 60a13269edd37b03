"""The colours that pages, plots and animations share."""

INK = "#1d2733"
MUTED = "#5d6b7a"
GRID = "#e4e8ed"
LIQUID = "#1479c9"
BODY_OF_LIQUID = "#a9d3f3"
LIMIT = "#c62f2f"
GOOD = "#1c7f4b"
BRAKING = "#e08a00"
SERIES = ("#8794a3", "#0f8b8d", "#7446b8", "#d1609b")
