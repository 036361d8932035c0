# To try it without a PLC, run "lineshaft simulate s7".
devices:
  line1/kiln:
    url: s7://127.0.0.1:1102    # a real PLC listens on 102, the default
    rack: 0
    slot: 1                     # S7-1200 and S7-1500; an S7-300 has slot 2
    every: 500ms
    signals:
      # YAML needs the quotes around "%..." and "String[20]".
      temperature: {at: "%DB1.DBD0", type: Real, unit: degC}
      setpoint: {at: "%DB2.DBD0", type: Real, unit: degC, writable: true}
      heating: {at: "%DB2.DBX4.0", writable: true}
      mode: {at: "%DB2.DBW6", type: Int, enum: {0: idle, 1: drying, 2: firing}, writable: true}
      recipe: {at: "P#DB2.DBX8.0", type: "String[20]", writable: true}
      door_open: {at: "%I0.1"}
      fan: {at: "%MW10", type: Int, scale: 0.1, unit: "%", writable: true}
    operations:
      fire:
        inputs: {to: {type: number, maximum: 1200}}
        write: {setpoint: "${to}", mode: firing, heating: true}
        idempotent: true
      stop: {write: {heating: false, mode: idle}, idempotent: true, interrupts: true}
