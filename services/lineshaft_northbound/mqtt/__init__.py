"""Mirrors chosen paths to MQTT brokers, as a unified namespace."""
