"""The gateway: machines and back ends as devices."""
