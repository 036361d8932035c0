"""The monitor: alarms for signals that stop behaving as they did."""
