"""Answers as tables and files, a batch of columns at a time."""
