"""A backup's list of its files. It is written last, so only a whole backup has one."""

import hashlib
import json
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field, ValidationError

from lineshaft import ConflictError, LineshaftError, _durable, _times
from lineshaft_chassis import folder

FORMAT = 1
MAX_BYTES = 16 << 20


class File(BaseModel):
    size: int
    sha256: str

    @classmethod
    def of(cls, file: Path) -> Self:
        with file.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
            return cls(size=stream.tell(), sha256=digest)


class Manifest(BaseModel):
    format: int
    #: The version that wrote it.
    lineshaft: str
    taken: int = Field(gt=0, le=_times.LATEST)
    #: The files of each, by their names within the backup.
    services: dict[str, dict[str, File]] = Field(min_length=1)

    @property
    def size(self) -> int:
        return sum(file.size for files in self.services.values() for file in files.values())

    @classmethod
    def read(cls, backup: Path) -> Self:
        file = backup / folder.MANIFEST
        if not file.is_file():
            why = f"it has no {folder.MANIFEST}" if backup.is_dir() else "there is no such folder"
            why = "it was not finished" if (backup / folder.UNFINISHED_BACKUP).exists() else why
            raise LineshaftError(f"{backup} is no backup: {why}.")
        try:
            with file.open("rb") as stream:
                fields = json.loads(stream.read(MAX_BYTES))
            if (format_ := fields["format"]) > FORMAT:
                raise ConflictError(
                    f"{backup} was written by a newer Lineshaft (format {format_}; this one "
                    f"knows {FORMAT}). Install the newer version."
                )
            checksum, manifest = fields["sha256"], cls.model_validate(fields)
            sound = checksum == manifest._checksum() and all(
                (service == "gateway" or folder.database_file(service) in files)
                and all(belongs(name, service) for name in files)
                for service, files in manifest.services.items()
            )
        except (ValidationError, ValueError, KeyError, TypeError, RecursionError):
            sound = False
        if not sound:
            raise LineshaftError(f"{file} is damaged, or is not the manifest of a backup.")
        return manifest

    def write(self, backup: Path) -> None:
        fields = self.model_dump() | {"sha256": self._checksum()}
        _durable.replace(backup / folder.MANIFEST, json.dumps(fields, indent=2) + "\n")

    def _checksum(self) -> str:
        return hashlib.sha256(json.dumps(self.model_dump(), sort_keys=True).encode()).hexdigest()


def belongs(name: str, service: str) -> bool:
    """Whether that can be a file of the service. No such name leads out of its folder."""
    entry, *below = name.split("/")
    plain = all(part.strip(".") and not set(part) & set("\\:\0") for part in below)
    known = service in (*folder.STORING, "gateway")
    return known and entry in folder.entries(service) and len(below) <= 1 and plain


def check(backup: Path) -> dict[str, str]:
    """How files differ from the manifest, by their names. Raises where that cannot be used."""
    return differences(backup, *Manifest.read(backup).services.values())


def differences(backup: Path, *listings: dict[str, File]) -> dict[str, str]:
    problems = {}
    for name, listed in (item for files in listings for item in files.items()):
        try:
            found = File.of(backup / name)
        except OSError as error:
            problems[name] = f"cannot be read: {error.strerror}"
            continue
        if found.size != listed.size:
            problems[name] = f"has {found.size:,} bytes, and had {listed.size:,}"
        elif found != listed:
            problems[name] = "has changed: its checksum is wrong"
    return problems
