"""The shifts of a plant file."""

from lineshaft._sections import Section


class Shift(Section):
    pass


Shifts = dict[str, Shift]
