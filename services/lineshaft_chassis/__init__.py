"""What every service stands on: its server, its access checks and its database."""
