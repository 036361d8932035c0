"""The runtime: durable runs of processes, and the triggers that start them."""
