"""XML as a tree that remembers its lines. Nothing is fetched, and no entity is expanded."""

import codecs
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from lineshaft import FileError
from lineshaft._files.text import unicode_form

MAX_BYTES = 32 << 20
MAX_DEPTH = 200
#: Elements and attributes together.
MAX_NODES = 1_000_000

_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,200}?encoding\s*=\s*[\"']([\w.:-]{1,40})[\"']")
_HINTS = {
    expat.errors.XML_ERROR_NO_ELEMENTS: "The file is cut short.",
    expat.errors.XML_ERROR_UNCLOSED_TOKEN: "The file is cut short.",
    expat.errors.XML_ERROR_INVALID_TOKEN: 'In text, write "&" as "&amp;" and "<" as "&lt;".',
    expat.errors.XML_ERROR_UNDEFINED_ENTITY: "Write the character itself.",
}


@dataclass(eq=False, slots=True)
class Element:
    #: Without its prefix.
    tag: str
    #: The URI, or the prefix if that was never declared.
    namespace: str
    line: int
    #: By their names as written: "id", "xsi:type". Namespace declarations are left out.
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    #: All that stands directly in it, without white space at its ends.
    text: str = ""
    #: How far the first line of the text was indented.
    indent: int = 0

    def get(self, name: str, default: str = "") -> str:
        """The attribute of this name that has no prefix."""
        return self.attributes.get(name, default)

    def prefixed(self, name: str) -> str:
        """The attribute of this name under any prefix, as tools add their own."""
        return next((v for key, v in self.attributes.items() if key.endswith(f":{name}")), "")

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def find(self, *path: str) -> "Element | None":
        """The first that these tags lead to, from child to child."""
        found = [self]
        for tag in path:
            found = [child for each in found for child in each.all(tag)]
        return found[0] if found else None

    def text_of(self, *path: str) -> str:
        return found.text if (found := self.find(*path)) else ""

    def walk(self) -> Iterator["Element"]:
        """Itself and all inside it, in the order of the file."""
        stack = [self]
        while stack:
            yield (top := stack.pop())
            stack += reversed(top.children)


def is_xml(file: Path) -> bool:
    """Whether it starts as XML does. One that cannot be read does not."""
    try:
        with file.open("rb") as stream:
            start = stream.read(4096)
    except OSError:
        return False
    return bool(re.match(r"[\s\ufeff]*<[^<\s]", start.decode(unicode_form(start), "replace")))


def read(file: Path) -> Element:
    """The root element."""
    try:
        with file.open("rb") as stream:
            return parse(stream.read(MAX_BYTES + 1), str(file))
    except OSError as error:
        raise FileError(f"{file}: cannot be read: {error.strerror}.") from None


def parse(raw: bytes, file: str) -> Element:
    if len(raw) > MAX_BYTES:
        raise FileError(f"{file}: is larger than the limit of {MAX_BYTES >> 20} MB.")
    if raw.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise FileError(f"{file}: is an archive. Unpack it, or export the model as XML.")
    # Old Windows programs end a file with Ctrl-Z.
    text = re.sub("\r+\n?", "\n", _decoded(raw, file)).rstrip("\x1a\0")
    # XML allows nothing before its declaration, but a pasted file often has an empty line there.
    body = text.lstrip("\ufeff \t\n")
    if not body.startswith("<"):
        raise FileError(f"{file}: is {'not XML' if body else 'empty'}.")
    return _Builder(file, text.count("\n", 0, len(text) - len(body))).build(body)


def _decoded(raw: bytes, file: str) -> str:
    """Editors change a file's encoding and leave its declaration, so the bytes count for more."""
    encoding = unicode_form(raw)
    declared = _DECLARED.match(raw) if encoding == "utf-8" else None
    if declared and not declared[1].lower().startswith((b"utf", b"ucs", b"unicode")):
        name = declared[1].decode()
        try:
            encoding = codecs.lookup(name).name
            if b"<?xml".decode(encoding) != "<?xml" or re.search("escape|idna|^utf-7", encoding):
                raise LookupError(name)
        except (LookupError, UnicodeError):
            raise FileError(f'{file}:1: unknown encoding "{name}". Save it as UTF-8.') from None
        # Text in a code page is next to never valid UTF-8 by chance.
        if not raw.isascii() and raw.decode(errors="ignore").encode() == raw:
            encoding = "utf-8"
        elif encoding == "iso8859-1" and not re.search(b"[\x81\x8d\x8f\x90\x9d]", raw):
            encoding = "cp1252"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise FileError(
            f"{file}:{line}: the byte 0x{raw[error.start]:02X} is not {encoding.upper()}. "
            "Save the file with the encoding UTF-8."
        ) from None


class _Builder:
    """Resolves prefixes itself, since expat would copy a long URI into every name."""

    def __init__(self, file: str, skipped_lines: int) -> None:
        self._file, self._skipped_lines = file, skipped_lines
        self._top = Element("", "", 0, {})
        #: Each with its pieces of text, and the prefixes that it declares.
        self._open: list[tuple[Element, list[str], list[str]]] = [(self._top, [], [])]
        self._uris: defaultdict[str, list[str]] = defaultdict(list)
        self._nodes = 0
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.SetParamEntityParsing(expat.XML_PARAM_ENTITY_PARSING_NEVER)
        parser.StartDoctypeDeclHandler = self._doctype
        parser.SkippedEntityHandler = self._entity
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = lambda text: self._open[-1][1].append(text)

    def build(self, text: str) -> Element:
        raw = text.encode(errors="replace")
        try:
            self._parser.Parse(raw, True)
        except expat.ExpatError as error:
            cause = expat.errors.messages[error.code]
            hint = _HINTS.get(cause, "")
            if cause == expat.errors.XML_ERROR_TAG_MISMATCH:
                last = self._open[-1][0]
                hint = f"<{last.tag[:60]}> from line {last.line} is still open."
            found = raw[self._parser.ErrorByteIndex :][:4].decode(errors="ignore")[:1]
            if found.strip(" \t\n") and not found.isprintable():
                hint = f"Remove the invisible character U+{ord(found):04X}."
            raise self._refusal(f"not valid XML: {cause}. {hint}".rstrip()) from None
        return self._top.children[0]

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _refusal(self, message: str) -> FileError:
        return FileError(f"{self._file}:{self._line}: {message}")

    def _doctype(self, name: str, system: str | None, public: str | None, inner: bool) -> None:
        if inner:
            raise self._refusal(
                "entities and other declarations are not read, for safety. Remove the DOCTYPE."
            )

    def _entity(self, name: str, parameter: bool) -> None:
        raise self._refusal(f'the entity "&{name[:60]};" is not read. Write the character itself.')

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._nodes += 1 + len(attributes)
        if len(self._open) > MAX_DEPTH:
            raise self._refusal(f"elements nest more than {MAX_DEPTH} deep.")
        if self._nodes > MAX_NODES:
            raise self._refusal(f"more than {MAX_NODES:,} elements and attributes.")
        declared = [key for key in attributes if key == "xmlns" or key.startswith("xmlns:")]
        for key in declared:
            self._uris[key[6:]].append(attributes.pop(key))
        prefix, _, tag = name.rpartition(":")
        uris = self._uris.get(prefix)
        element = Element(tag, uris[-1] if uris else prefix, self._line, attributes)
        self._open[-1][0].children.append(element)
        self._open.append((element, [], declared))

    def _end(self, name: str) -> None:
        element, pieces, declared = self._open.pop()
        text = "".join(pieces).rstrip()
        element.text = text.lstrip()
        element.indent = len(text[: len(text) - len(element.text)].rpartition("\n")[2])
        for key in declared:
            self._uris[key[6:]].pop()
