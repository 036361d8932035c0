"""A connection to an MQTT broker, for the gateway's driver and for the publisher."""
