"""Petri nets: reading PNML, and exploring what a net can do."""
