"""Tasks for people, their personal processes, their logs and their calendars."""
