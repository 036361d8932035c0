"""Dropping old samples, and the roll-ups that outlive them. docs/retention.md gives the rules."""
