"""Conditions in the plain parts of JUEL, FEEL and XPath, as Lineshaft's expressions."""

import ast
import keyword
import re
from collections.abc import Collection, Mapping

from lineshaft_definitions.expressions import MAX_LENGTH, Expression

_TOKEN = re.compile(
    r"""\s*(?:
        (?:\w+:)?getData(?:Object|Input)\(\s*["'](?P<data>[^\W\d]\w*)["']\s*\)
      | (?P<constant>true|false)\(\s*\)
      | (?P<text>"[^"\\\n]*"|'[^'\\\n]*')
      | (?P<number>\d+(?:\.\d+)?)(?!\w)
      | \$?(?P<name>[^\W\d]\w*)
      | (?P<sign>[=!]==?|[<>]=?|&&|\|\||[-+*/=!().,\[\]])
    )""",
    re.VERBOSE,
)
_SIGNS = {"=": "==", "===": "==", "!==": "!=", "&&": "and", "||": "or", "!": "not"}
_WORDS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "div": "/"}
_WORDS |= {"True": "true", "False": "false", "None": "null"}


def translate(
    text: str, known: Collection[str], renamed: Mapping[str, str] | None = None
) -> Expression | None:
    """Nothing for prose, and for whatever might mean something else here."""
    text = text.strip()
    if len(text) > MAX_LENGTH:
        return None
    if enclosed := bool(re.fullmatch(r"[$#]\{.*\}", text, re.DOTALL)):
        body = text[2:-1]
    else:
        body = re.sub(r"^(=|return\s)|;$", "", text)
    # FEEL counts from 1, and in XPath "a/b" is a path and "a-b" a name.
    bare = re.sub(r""""[^"]*"|'[^']*'""", "", body)
    if not enclosed and re.search(r"\[|[^\W\d][-/]|\bin\b|\bround\b", bare):
        return None
    words = _words(body.strip(), renamed or {})
    try:
        found = Expression(re.sub(r" ?\0 ?", "", " ".join(words)))
    except (SyntaxError, ValueError):
        return None
    tree = ast.walk(ast.parse(found.text))
    if any(isinstance(node, ast.Compare) and len(node.ops) > 1 for node in tree):
        return None
    formal = body != text or re.search(r"[=<>$]|getData", bare)
    return found if formal or found.names <= {*known, *(renamed or {}).values()} else None


def _words(text: str, renamed: Mapping[str, str]) -> list[str]:
    """None if one is unknown. A zero marks where no space belongs."""
    words, at = [""], 0
    while at < len(text):
        token = _TOKEN.match(text, at)
        if token is None or token.lastgroup is None:
            return []
        word, at = token[token.lastgroup], token.end()
        if token.lastgroup == "sign":
            word = {".": "\0.\0", "(": "(\0", ")": "\0)"}.get(word, _SIGNS.get(word, word))
        elif token.lastgroup != "text" and words[-1] != "\0.\0":
            word = _WORDS.get(word, renamed.get(word, word))
            if keyword.iskeyword(word) and word not in ("and", "or", "not", "in"):
                return []
        words.append(word)
    return words
