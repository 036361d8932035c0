"""The broker: a durable log of samples and events, and the ways to read it."""
