"""Plant and process files: parsing and checking."""
