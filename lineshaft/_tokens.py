"""What may be known of a token without knowing it."""

import hashlib


def hashed(token: str) -> str:
    # A slow hash protects guessable secrets, and 192 random bits are not.
    return hashlib.sha256(token.encode()).hexdigest()


def sighting_id(hash: str) -> str:
    """Short enough to compare by eye with what the device prints."""
    return hash[:12]


def site_of(token: str) -> str:
    """A token reads `lsh_SITE_SECRET`, so its holder can tell its own registry from others."""
    return "".join(token.split("_")[1:2])
