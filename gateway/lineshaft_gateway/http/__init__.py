"""HTTP back ends and devices."""
