"""From an uploaded list to a device's keys."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from lineshaft import FileError, InvalidError
from lineshaft import v1 as pb
from lineshaft._files import table
from lineshaft.drivers import ProblemError
from lineshaft_gateway.connecting import keys

MAX_BYTES = 8 << 20
MAX_ANSWERS = 100
#: What the readers call the file.
NAME = Path("list")
#: Text of this size is read in moments.
_SMALL = 16 << 10
_SECONDS = 22.0


def read_aside(request: pb.ReadRegisterListRequest) -> pb.ReadRegisterListResponse:
    """A long list gets a process, since a thread would slow the event loop for seconds."""
    # A small workbook may unpack to any size.
    if len(request.content) <= _SMALL and not request.content.startswith(b"PK"):
        return read(request)
    command, given = [sys.executable, "-P", "-m", __name__], request.SerializeToString()
    try:
        done = subprocess.run(command, input=given, capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        raise InvalidError(
            f"the list takes more than {_SECONDS:g} s to read. Cut it down."
        ) from None
    if done.returncode:
        raise RuntimeError(done.stderr.decode(errors="replace"))
    answer = pb.AnswerOrderRequest.FromString(done.stdout)
    if answer.error:
        raise InvalidError(answer.error)
    return pb.ReadRegisterListResponse.FromString(answer.response)


def read(request: pb.ReadRegisterListRequest) -> pb.ReadRegisterListResponse:
    scheme = keys.scheme_of(request.url) if request.url else "modbus"
    if not scheme.startswith(("modbus", "s7")):
        raise InvalidError("only Modbus and S7 have lists. Browse this server instead.")
    if not 0 < len(request.content) <= MAX_BYTES or len(request.answers) > MAX_ANSWERS:
        raise InvalidError(
            f"a list is not empty, and has at most {MAX_BYTES >> 20} MB and {MAX_ANSWERS} answers."
        )
    sheets, response = _sheets(request.content), pb.ReadRegisterListResponse()
    try:
        if scheme == "s7":
            from lineshaft_gateway.s7 import tables

            signals, notes = tables.read(sheets)
            found: keys.Keys | None = {"signals": signals}
        else:
            from lineshaft_gateway.modbus.lists.interview import Interview

            interview = Interview(sheets, NAME, request.answers)
            found, notes = interview.hold()
            response.questions.extend(interview.questions.values())
    except ProblemError as error:
        raise InvalidError(_by_line(str(error))) from None
    if found and len(found["signals"]) > keys.MAX_SIGNALS:
        raise InvalidError(
            f"the list has {len(found['signals']):,} signals, and a connection at most "
            f"{keys.MAX_SIGNALS:,}. Cut it down, or name it in a plant file."
        )
    response.keys_json = json.dumps(found and {"url": request.url} | found)
    response.notes.extend(map(_by_line, notes))
    return response


def _sheets(content: bytes) -> list[table.Sheet]:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / NAME).write_bytes(content)
        try:
            return table.read(file)
        except FileError as error:
            text = str(error).replace(f"{file}: ", "the list ").replace(str(file), str(NAME))
            raise InvalidError(_by_line(text)) from None


def _by_line(text: str) -> str:
    return re.sub(rf"\b{NAME}:(\d+): ", r"line \1: ", text)


def _main() -> None:
    request = pb.ReadRegisterListRequest.FromString(sys.stdin.buffer.read())
    try:
        answer = pb.AnswerOrderRequest(response=read(request).SerializeToString())
    except InvalidError as error:
        answer = pb.AnswerOrderRequest(error=str(error))
    sys.stdout.buffer.write(answer.SerializeToString())


if __name__ == "__main__":
    _main()
