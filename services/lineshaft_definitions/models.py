"""The learnt models that a plant's monitors name."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from lineshaft import FileError, _paths
from lineshaft_definitions.documents import Document
from lineshaft_definitions.monitors import Monitor

if TYPE_CHECKING:
    from lineshaft._learning.model import SignalModel

#: By the path of the signal.
Models = Mapping[str, "SignalModel"]


def read(name: str, monitor: Monitor, document: Document, files: set[Path]) -> Models:
    """Adds each file to `files`, even a missing one, so that its arrival is noticed."""
    if not monitor.model:
        return {}
    from lineshaft._learning.model import SignalModel

    found: dict[str, SignalModel] = {}
    for given in monitor.model:
        files.add(file := Path(document.file).parent / given)
        try:
            model = SignalModel.read(file)
            if not _paths.matcher(monitor.signals)(model.path):
                raise FileError(f'{given} is of {model.path}, which is not among the "signals".')
            if found.setdefault(model.path, model) is not model:
                raise FileError(f"{given} is a second model of {model.path}. Keep one.")
        except FileError as error:
            raise FileError(document.problem(("monitors", name, "model"), str(error))) from None
    return found
