"""Histories as plots, on a terminal and as pictures."""
