"""How two texts differ."""

import difflib
import re
from collections import Counter
from itertools import pairwise

#: Changed lines times all lines. difflib takes about that many steps, and holds up other threads.
MAX_EFFORT = 5_000_000
_LINE = re.compile(r"[^\n]*\n|[^\n]+")


def unified(old: str, new: str, old_name: str, new_name: str) -> str:
    """As `diff -u` writes it. Long texts with changes all over are given as replaced whole."""
    a, b = _LINE.findall(old), _LINE.findall(new)
    before, after = (Counter(pairwise(lines)) for lines in (a, b))
    if min((before - after).total(), (after - before).total()) * max(len(a), len(b)) <= MAX_EFFORT:
        lines = list(difflib.unified_diff(a, b, old_name, new_name))
    else:
        lines = [f"--- {old_name}\n", f"+++ {new_name}\n", f"@@ -1,{len(a)} +1,{len(b)} @@\n"]
        lines += [*(f"-{line}" for line in a), *(f"+{line}" for line in b)]
    return "".join(s if s.endswith("\n") else f"{s}\n\\ No newline at end of file\n" for s in lines)
