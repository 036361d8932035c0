"""What one version of the plant file says about where notices may go."""

import asyncio
import socket
import ssl
from functools import cached_property
from pathlib import Path

from lineshaft import FileError
from lineshaft._errors import shorten, suggest
from lineshaft_definitions import notify
from lineshaft_definitions.plant import Plant

#: What every server takes in one message (RFC 5321, 4.5.3.1.8).
MAX_RECIPIENTS = 100


class UnsentError(Exception):
    def __init__(self, message: str, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting


class Outlets:
    def __init__(self, plant: Plant) -> None:
        self.channels, self._people = plant.channels(), plant.settings.people
        self._loading = asyncio.Lock()
        self._bare = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._authorities: str | bytes = ""
        if self.channels.ca:
            plant.files.add(file := Path(plant.document.file).parent / self.channels.ca)
            try:
                content = file.read_bytes()
                pem = b"-----BEGIN" in content
                self._authorities = content.decode("ascii", "ignore") if pem else content
                self._bare.load_verify_locations(cadata=self._authorities)
            except (OSError, ValueError):
                message = f"{file} is no file with a certificate in the format PEM or DER."
                raise FileError(plant.document.problem(("notify", "ca"), message)) from None

    async def tls(self, needed: bool) -> ssl.SSLContext:
        if not needed:
            return self._bare
        async with self._loading:
            return await asyncio.to_thread(lambda: self._trusting)

    @cached_property
    def _trusting(self) -> ssl.SSLContext:
        """The system's authorities are slow to load."""
        context = ssl.create_default_context()
        if self._authorities:
            context.load_verify_locations(cadata=self._authorities)
        return context

    def addresses(self, to: list[str], known_only: bool) -> list[str]:
        """Each once, for a list of addresses, people and roles."""
        try:
            given = [notify.address(each) for name in to for each in self._meant(name, known_only)]
        except ValueError as error:
            raise UnsentError(str(error), lasting=True) from None
        found = list({each.lower(): each for each in given}.values())
        if not 0 < len(found) <= MAX_RECIPIENTS:
            message = f"a mail has 1 to {MAX_RECIPIENTS} recipients, and this has {len(found):,}."
            raise UnsentError(message, lasting=True)
        return found

    def _meant(self, name: str, known_only: bool) -> list[str]:
        people = self._people
        meant = [people[name]] if name in people else []
        if meant := meant or [each for each in people.values() if each.has(name)]:
            if found := [each.email for each in meant if each.email]:
                return found
            raise ValueError(f'{shorten(name)} has no "email" under "people" in the plant file.')
        if "@" not in name:
            names = {*people, *(role for each in people.values() for role in each.roles)}
            hint = suggest(name, names, 'List people under "people" in the plant file.')
            raise ValueError(f"{shorten(name)} is no person, role or e-mail address. {hint}")
        if known_only and name.lower() not in {p.email.lower() for p in people.values()}:
            raise ValueError("a personal process may only write to the people in the plant file.")
        return [name]


def cause(error: BaseException, connecting: bool) -> tuple[str, bool]:
    """Why a connection failed, and whether that lasts. A library's own words may quote secrets."""
    chain: list[BaseException] = []
    link: BaseException | None = error
    while link and link not in chain:
        chain.append(link)
        link = link.__cause__ or link.__context__
    for each in chain:
        if isinstance(each, ssl.SSLCertVerificationError):
            why = each.verify_message.rstrip(".")
            return f'is not trusted: {why}. Give its authority under "notify: ca:"', True
        if isinstance(each, ssl.SSLError) and each.reason:
            return f"failed at TLS: {each.reason.lower().replace('_', ' ')}", False
    if any(isinstance(each, socket.gaierror) for each in chain):
        return "has a name that is not found", False
    if connecting:
        return "cannot be reached", False
    return "broke off, or gave an answer that makes no sense", False
