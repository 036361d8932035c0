"""A program's keys in the plant file, and the command lines that they make."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)

from lineshaft import InvalidError, _json, _times
from lineshaft._errors import shorten
from lineshaft.drivers import Interval, OperationSettings, ProblemError
from lineshaft_definitions.steps import Value
from lineshaft_gateway import lines
from lineshaft_gateway.payloads import FieldName
from lineshaft_gateway.placeholders import Text, no_history

#: All that a program inherits. The gateway's other variables may be secrets.
_INHERITED = re.compile("PATH|HOME|USER|LOGNAME|LANG|LC_[A-Z]+|TZ|TMPDIR")
#: By interpreter, the option after which code follows.
_CODE = {
    "(a|ba|da|k|z|c|tc|fi)?sh|python[0-9.]*": "-[A-Za-z]*c",
    "perl|ruby|node": "-[A-Za-z]*[eE]|--eval",
}


def _url(url: str) -> str:
    if url.lower() != "exec://":
        raise ValueError('the url is just "exec://". Name programs in "run", "stream" or "poll".')
    return url


def _listed(given: Any) -> Any:
    if not isinstance(given, list) or not given or given[0] == "":
        raise ValueError("no shell splits a command, so write it as a list: [df, -k, /data].")
    return [_plain(word) for word in given]


def _plain(word: Any) -> Any:
    if isinstance(word, str) and re.search("[\0\ud800-\udfff]", word):
        raise ValueError("a program cannot be given a zero byte, or text that is not Unicode.")
    return str(word).lower() if isinstance(word, bool) else word


def _variable(name: str) -> str:
    if not re.fullmatch(r"\w+", name):
        raise ValueError(f"{shorten(name)} is no name for an environment variable.")
    return name


Words = Annotated[list[str], BeforeValidator(_listed)]


class Signal(lines.Signal):
    #: Without this or a pattern, it is the field of the signal's name.
    field: FieldName | None = None

    @property
    def read_only_because(self) -> str:
        return 'a program\'s signal cannot be written. Use an operation with "run".'

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.match and self.field:
            raise ValueError('give "match" or "field", not both.')
        return self


class Event(lines.Event):
    field: FieldName | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.match) == bool(self.field):
            raise ValueError('an event has either "match" or "field".')
        return self


class Operation(OperationSettings):
    run: Annotated[list[Text], BeforeValidator(_listed)]
    stdin: Value | None = None
    #: The device's, unless given.
    timeout: Interval | None = None

    def words(self, arguments: Mapping[str, Any]) -> list[str]:
        words, options_ended = [], False
        for word in self.run:
            pieces = [piece for piece in word.pieces(arguments) if piece.text]
            if pieces and pieces[0].text.startswith("-") and not options_ended:
                for name in pieces[0].sources:
                    if not self.inputs[name].keys() & {"enum", "const"}:
                        raise InvalidError(
                            f'"{name}" starts with "-", so it could be taken for an option. '
                            'To allow that, put "--" before it in "run", or give it an "enum".'
                        )
            words.append("".join(piece.text for piece in pieces))
            options_ended |= word.text == "--"
        if "\0" in "".join(words):
            raise InvalidError("an argument of a program cannot hold a zero byte.")
        return words

    def input(self, arguments: Mapping[str, Any], encoding: str) -> bytes:
        value = self.stdin.evaluate(arguments, no_history) if self.stdin else ""
        text = value if isinstance(value, str) else _json.dumps(value, "stdin") + "\n"
        try:
            return text.encode(encoding)
        except UnicodeError:
            raise InvalidError(f"its stdin cannot be written in {encoding}.") from None

    @model_validator(mode="after")
    def _arguments_are_data(self) -> Self:
        if "${" in self.run[0].text:
            raise ProblemError("an argument cannot choose the program.", "run", 0)
        for index, word in enumerate(self.run):
            word.check(self.inputs, "run", index)
            if word.names and self._is_code(index):
                raise ProblemError(
                    "an argument here would be run as code. Pass it after the code, as in "
                    """[sh, -c, 'echo "$1"', sh, "${name}"].""",
                    *("run", index),
                )
        for name in sorted(self.stdin.names - self.inputs.keys()) if self.stdin else ():
            raise ProblemError(f'unknown argument "{name}". Declare it under "inputs".', "stdin")
        return self

    def _is_code(self, index: int) -> bool:
        before = [word.text for word in self.run[:index]]
        return any(
            re.fullmatch(program, Path(word).name)
            and re.fullmatch(option, before[-1])
            and all(each.startswith("-") for each in before[at + 1 :])
            for program, option in _CODE.items()
            for at, word in enumerate(before)
        )


class ProgramSettings(lines.Settings):
    url: Annotated[str, AfterValidator(_url)]
    stream: Words | None = None
    poll: Words | None = None
    env: dict[
        Annotated[str, AfterValidator(_variable)], Annotated[str, BeforeValidator(_plain)]
    ] = Field(default_factory=dict)
    #: For a poll or a call.
    timeout: Interval = 30 * _times.SECOND
    #: The field, or the group, with a line's time.
    time: FieldName | None = None
    signals: dict[str, Signal] = Field(default_factory=dict)
    events: dict[lines.EventType, Event] = Field(default_factory=dict)
    operations: dict[str, Operation] = Field(default_factory=dict)
    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def folder(self) -> Path:
        return self._folder

    @property
    def environment(self) -> dict[str, str]:
        inherited = {key: value for key, value in os.environ.items() if _INHERITED.fullmatch(key)}
        # Into a pipe, Python would hold back a stream's lines for minutes.
        return {"PATH": os.defpath, "PYTHONUNBUFFERED": "1"} | inherited | self.env

    @property
    def programs(self) -> list[str]:
        readers = [words[0] for words in (self.stream, self.poll) if words]
        return list(dict.fromkeys(readers + [op.run[0].text for op in self.operations.values()]))

    def lack(self, program: str) -> str:
        """Why it could not be started; or empty."""
        if "/" in program:
            if not os.path.isfile(file := self._folder / program):  # noqa: PTH113
                return f"there is no program {file}"
            return "" if os.access(file, os.X_OK) else f"{file} is not executable (chmod +x)"
        folders = (str(self._folder / each) for each in self.environment["PATH"].split(os.pathsep))
        if shutil.which(program, path=os.pathsep.join(folders)):
            return ""
        beside = os.path.isfile(self._folder / program)  # noqa: PTH113
        hint = f'. For the one beside the plant file, write "./{program}"' if beside else ""
        return f'there is no program "{program}" on the PATH{hint}'

    @model_validator(mode="after")
    def _complete(self, info: ValidationInfo) -> Self:
        if self.stream and self.poll:
            raise ProblemError('give "stream" or "poll", not both.', "poll")
        if (self.signals or self.events) and not (self.stream or self.poll):
            raise ValueError('signals and events need a program, in "stream" or "poll".')
        context = info.context or {}
        self._folder = Path(context.get("folder", "")).absolute()
        for lack in filter(None, map(self.lack, self.programs)):
            context.get("notes", []).append(f"{context.get('path')}: on this machine, {lack}.")
        return self
