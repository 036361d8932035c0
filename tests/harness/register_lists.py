from pydantic import Field
from ruamel.yaml import YAML

from lineshaft_gateway.modbus.lists import ListedSettings


class Settings(ListedSettings):
    """Keeps the signals as the plain keys that a list gives."""

    order: str = ""
    signals: dict[str, dict] = Field(default_factory=dict)


def load(file, keys=""):
    """The signals and the warnings, given further keys of the device as YAML."""
    context = {"folder": file.parent, "files": [], "notes": []}
    data = {"url": "", "signals": file.name} | (YAML(typ="safe").load(keys) or {})
    return Settings.model_validate(data, context=context).signals, context["notes"]


def brief(signals):
    def line(keys):
        named = [key for key in keys if key not in ("at", "type", "unit", "description")]
        rest = [f"{key}={keys[key]}" for key in sorted(named, key=lambda key: key == "writable")]
        return " ".join([keys["at"], keys.get("type", ""), *rest, keys.get("unit", "")]).strip()

    return {name: line(keys) for name, keys in signals.items()}
