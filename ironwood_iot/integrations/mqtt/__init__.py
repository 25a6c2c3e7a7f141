"""MQTT and Home Assistant, laid out as zigbee2mqtt does it."""

from ironwood_iot.support import extras

extras.require("mqtt", "MQTT")

from ironwood_iot.integrations.mqtt.bridge import MqttBridge  # noqa: E402
from ironwood_iot.integrations.settings import MqttSettings  # noqa: E402

__all__ = ["MqttBridge", "MqttSettings"]
