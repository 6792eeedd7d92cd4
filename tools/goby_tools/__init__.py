"""Foreign formats and the command line. Private."""
