"""OPC UA over TCP. Comments cite the parts of its specification, OPC 10000."""

import logging

# asyncua logs with tracebacks, up to the critical level, what it also raises.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
