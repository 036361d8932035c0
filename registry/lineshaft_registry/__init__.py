"""The registry: devices, their leases and calls, identities, and where services run."""
