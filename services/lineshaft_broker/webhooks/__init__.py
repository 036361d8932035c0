"""Webhooks: cursors over the log whose events the broker posts to a URL."""
