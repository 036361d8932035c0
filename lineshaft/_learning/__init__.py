"""Models that are learnt from a signal's history, and the gaps that they fill."""
