"""What the plant file says under `northbound`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from lineshaft import FileError
from lineshaft._sections import Section
from lineshaft_definitions.plant import Plant, with_environment
from lineshaft_definitions.problems import validate
from lineshaft_northbound.mqtt.commands import check_clear
from lineshaft_northbound.mqtt.settings import Publishers
from lineshaft_northbound.opcua.settings import OpcUa

#: The library that each outlet needs. The extra that installs it has the outlet's name.
_LIBRARIES = {"opcua": "asyncua", "mqtt": "aiomqtt"}


def _switched(given: Any) -> Any:
    return {} if given is True else None if given is False else given


#: Lets `true` stand for the defaults, and `false` for off.
_SWITCH = BeforeValidator(_switched)


class Northbound(Section):
    """A key for each outlet. Its model must not import the outlet's library."""

    opcua: Annotated[OpcUa | None, _SWITCH] = None
    mqtt: Publishers = None


def read(plant: Plant) -> dict[str, Section]:
    """The settings of the outlets that are on, by name. Validators get the file's folder."""
    document, place = plant.document, ("northbound",)
    data = with_environment(plant.settings.northbound, document, place)
    found = validate(Northbound, data, document, place, context=Path(document.file).parent)
    check_clear(plant, found.mqtt or {})
    outlets = {name: settings for name, settings in found if settings is not None}
    for name in outlets:
        if not find_spec(_LIBRARIES[name]):
            message = f'this needs {_LIBRARIES[name]}: pip install "lineshaft[{name}]".'
            raise FileError(document.problem((*place, name), f"northbound.{name}: {message}"))
    return outlets
