"""The bt-estop command: one module per subcommand."""
