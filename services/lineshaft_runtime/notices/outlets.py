"""What one version of the plant file says about where notices may go."""

from pathlib import Path

from lineshaft import FileError
from lineshaft._errors import shorten, suggest
from lineshaft_chassis.outbound import Trust, UnsentError
from lineshaft_definitions import notify
from lineshaft_definitions.plant import Plant

#: What every server takes in one message (RFC 5321, 4.5.3.1.8).
MAX_RECIPIENTS = 100
CA_PLACE = 'under "notify: ca:"'


class Outlets:
    def __init__(self, plant: Plant) -> None:
        self.channels, self._people = plant.channels(), plant.settings.people
        self.trust = Trust()
        if self.channels.ca:
            plant.files.add(file := Path(plant.document.file).parent / self.channels.ca)
            try:
                self.trust = Trust(file.read_bytes())
            except (OSError, ValueError):
                message = f"{file} is no file with a certificate in the format PEM or DER."
                raise FileError(plant.document.problem(("notify", "ca"), message)) from None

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
