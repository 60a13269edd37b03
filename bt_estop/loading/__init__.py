"""From YAML to a tree."""
