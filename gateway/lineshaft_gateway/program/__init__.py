"""Command-line programs as devices."""
