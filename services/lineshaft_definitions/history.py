"""How a plant file has its history read and kept."""

from lineshaft._sections import Section


class Policy(Section):
    pass


#: By path pattern.
Policies = dict[str, Policy]
