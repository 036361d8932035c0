# To try it without an oven, run "lineshaft simulate modbus".
timezone: Europe/Berlin
devices:
  line1/oven:
    url: modbus://127.0.0.1:5020/1
    type: oven
    every: 500ms
    signals:
      temperature: {at: "holding:0", type: float32, unit: degC}
      setpoint: {at: "40101", type: int16, scale: 0.1, unit: degC, writable: true}
      lamp: {at: "coil:0", writable: true}
    operations:
      light_on: {write: {lamp: true}, idempotent: true}
      heat:
        inputs: {to: {type: number, maximum: 250}}
        write: {setpoint: "${to}"}
        idempotent: true
      stop: {write: {setpoint: 0}, idempotent: true, interrupts: true}
processes: [processes/*.yaml]
monitors:
  oven: {signals: "line1/oven/#"}
