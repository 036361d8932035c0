"""Importing a file, as the command and the historian both do it."""
