"""The plant as other systems read it: an OPC UA server and an MQTT publisher."""
