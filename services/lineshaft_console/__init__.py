"""What Lineshaft serves over HTTP."""
