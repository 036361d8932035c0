#   lineshaft simulate http
#   lineshaft up examples/http/plant.yaml
#   lineshaft write chiller/setpoint 8
#   lineshaft call chiller/adjust by=0.5
devices:
  chiller:
    url: http://127.0.0.1:8080
    every: 500ms
    # auth: {username: gateway, password: "${env:CHILLER_PASSWORD}"}
    signals:
      # Two fields of one JSON answer, which share a request.
      temperature: {get: /status, field: temperature, unit: degC}
      row: {get: /status, field: row, type: integer}
      # A whole answer, which is written the same way.
      setpoint: {get: /setpoint, put: /setpoint, unit: degC, writable: true}
    operations:
      # Sends {"by": 0.5}. The result is the answer.
      adjust: {post: /adjust, inputs: {by: number}}

  # The same device from its W3C Thing Description, which names another host.
  described:
    thing: chiller.td.json
    url: http://127.0.0.1:8080
    signals:
      setpoint: {writable: true}
