"""The OPC UA server.

asyncua gives the encoding, the secure channel and the standard nodes. The services are our own,
since its server answers a connection's requests one at a time, numbers its sessions so that
another client can guess them, and shows every user the same nodes, each held as an object.
"""
