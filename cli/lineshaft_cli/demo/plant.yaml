# The arm is not here: it is a Python program that connects by itself.
devices:
  line1/sensor:
    url: modbus://127.0.0.1:${env:DEMO_SENSOR_PORT}/1
    type: thermometer
    every: 25ms
    signals:
      temperature: {at: "holding:0", type: float32, unit: degC}
      heater: {at: "coil:0", writable: true, description: Overheats the cell}
  erp:
    url: http://127.0.0.1:${env:DEMO_ERP_PORT}/api
    type: erp
    headers: {Authorization: "Bearer ${env:DEMO_ERP_KEY}"}
    operations:
      get_order: {get: "/orders/{order}", idempotent: true}
      update_order: {post: "/orders/{order}", idempotent: true}
processes: [processes.yaml]
monitors:
  cell: {signals: line1/sensor/temperature, train: 150}
