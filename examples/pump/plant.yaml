# A water pump of the Skoltech Anomaly Benchmark (SKAB), played by the simulator:
#   lineshaft simulate modbus --replay skab/valve1/0.csv --per-scan
# The pump was sampled once a second. Here a scan takes one row, so it plays 20 times as fast.
devices:
  pump:
    url: modbus://127.0.0.1:5020/1
    type: pump
    every: 50ms
    signals:
      vibration1: {at: "holding:0", type: float32, unit: g}
      vibration2: {at: "holding:2", type: float32, unit: g}
      current: {at: "holding:4", type: float32, unit: A}
      pressure: {at: "holding:6", type: float32, unit: bar}
      motor_temperature: {at: "holding:8", type: float32, unit: degC}
      water_temperature: {at: "holding:10", type: float32, unit: degC}
      voltage: {at: "holding:12", type: float32, unit: V}
      flow: {at: "holding:14", type: float32, unit: l/min}
      # The monitor does not see these three.
      recording/anomaly: {at: "holding:16", type: float32, description: 1 during the labelled fault}
      recording/changepoint: {at: "holding:18", type: float32}
      recording/row: {at: "holding:20", type: uint32}
monitors:
  pump: {signals: "pump/+"}
