"""Home Assistant's MQTT discovery: one sensor for each name that a device reports."""

import hashlib
from typing import Any, Literal, NamedTuple

from ironwood_iot.integrations.mqtt.topics import Publication, Topics, as_json, checked_prefix

# A SenML unit (RFC 8428 and RFC 8798): Home Assistant's device class, and its spelling of the unit
_UNITS: dict[str, tuple[str | None, str | None]] = {
    "Cel": ("temperature", "°C"),
    "K": ("temperature", "K"),
    "%RH": ("humidity", "%"),
    "%EL": ("battery", "%"),
    "/100": (None, "%"),
    "Pa": ("pressure", "Pa"),
    "hPa": ("pressure", "hPa"),
    "lx": ("illuminance", "lx"),
    "V": ("voltage", "V"),
    "mV": ("voltage", "mV"),
    "A": ("current", "A"),
    "mA": ("current", "mA"),
    "W": ("power", "W"),
    "kW": ("power", "kW"),
    "VA": ("apparent_power", "VA"),
    "var": ("reactive_power", "var"),
    "J": ("energy", "J"),
    "Wh": ("energy", "Wh"),
    "kWh": ("energy", "kWh"),
    "Hz": ("frequency", "Hz"),
    "dBm": ("signal_strength", "dBm"),
    "W/m2": ("irradiance", "W/m²"),
    "m": ("distance", "m"),
    "mm": ("distance", "mm"),
    "m/s": ("speed", "m/s"),
    "kg": ("weight", "kg"),
    "g": ("weight", "g"),
    "m3": ("volume", "m³"),
    "l": ("volume", "L"),
    "s": ("duration", "s"),
    "pH": ("ph", None),
    "count": (None, None),
}
_TOTALS = ("energy", "volume")  # Home Assistant allows these no "measurement" state class


class Entity(NamedTuple):
    kind: Literal["number", "boolean", "text"]
    unit: str | None


def _short_id(*parts: str) -> str:
    """Discovery topics allow only a few characters, so names are hashed."""
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


class Discovery:
    def __init__(self, prefix: str, topics: Topics) -> None:
        self._prefix = checked_prefix(prefix, "discovery_prefix")
        self._topics = topics

    def _device_id(self, device: str) -> str:
        return f"ironwood_{_short_id(self._topics.base, device)}"

    def topic(self, device: str, name: str, entity: Entity) -> str:
        component = "binary_sensor" if entity.kind == "boolean" else "sensor"
        return f"{self._prefix}/{component}/{self._device_id(device)}/{_short_id(name)}/config"

    def announcement(self, device: str, name: str, entity: Entity) -> Publication:
        # SenML allows no quote or brace in a name, so one cannot break out of the template.
        value = f"value_json['{name}']"
        watched = (self._topics.bridge_state, self._topics.availability(device))
        config: dict[str, Any] = {
            "name": name,
            "unique_id": f"{self._device_id(device)}_{_short_id(name)}",
            "state_topic": self._topics.state(device),
            "value_template": "{{ " + value + " }}",
            "availability": [
                {"topic": t, "value_template": "{{ value_json.state }}"} for t in watched
            ],
            "availability_mode": "all",
            "device": {"identifiers": [self._device_id(device)], "name": device},
            "origin": {"name": "ironwood-iot"},
        }
        if entity.kind == "boolean":
            config["value_template"] = "{{ 'ON' if " + value + " else 'OFF' }}"
        elif entity.kind == "number":
            device_class, unit = _UNITS.get(entity.unit or "", (None, entity.unit))
            config["state_class"] = "total" if device_class in _TOTALS else "measurement"
            described = {"device_class": device_class, "unit_of_measurement": unit}
            config |= {key: text for key, text in described.items() if text}
        return as_json(self.topic(device, name, entity), config)
