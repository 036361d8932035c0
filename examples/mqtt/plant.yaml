# With a broker such as mosquitto running on this machine:
#   lineshaft simulate mqtt
#   lineshaft up examples/mqtt/plant.yaml
#   lineshaft write boiler/setpoint 60
#   lineshaft call boiler/add a=1 b=2
devices:
  boiler:
    url: mqtt://127.0.0.1:1883
    topic: simulator              # all other topics lie below this one
    status: status                # the device's last will: "online" or "offline"
    signals:
      # A field of a JSON payload.
      temperature: {topic: state, field: temperature, unit: degC}
      # A whole payload. It is retained, so it is uncertain until the device sends it again.
      setpoint: {topic: setpoint, type: float, writable: true, write_topic: setpoint/set}
    events:
      setpoint.changed: {topic: changed}
    operations:
      # Sends {"a": 1, "b": 2, "id": "..."}, and waits for the answer with that id.
      add: {publish: add, inputs: {a: number, b: number}, reply: add/result, reply_id: id}

  # A device for each topic that fits. Without "signals", it takes all that comes.
  found/+:
    url: mqtt://127.0.0.1:1883
    topic: +/state
