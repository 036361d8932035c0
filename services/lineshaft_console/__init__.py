"""What Lineshaft serves over HTTP: the API, bridged from gRPC, and the pages."""
