"""From a trace to a summary, plots and a page."""
