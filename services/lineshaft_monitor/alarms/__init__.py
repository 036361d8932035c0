"""The one path that all alarms take, after ISA-18.2. A source reports conditions to the book."""

from lineshaft_monitor.alarms.book import Book
from lineshaft_monitor.alarms.conditions import Condition, Origin, Reading

__all__ = ["Book", "Condition", "Origin", "Reading"]
