# Start "lineshaft up plant.yaml", run floor.py, and try:
#   lineshaft history line1/station/service/time_to_limit
#   lineshaft watch line1/mill/state/mode
estimators:
  line1/station/service:
    kind: queue
    throughput: line1/station/throughput
    utilisation: line1/station/utilisation
    lead_time: line1/station/lead_time
    jobs: 50
    every: 1s
    limit: 0.02
  line1/mill/state:
    kind: modes
    signals: [line1/mill/power, line1/mill/vibration]
    noise: [1, 0.5]
    modes:
      idle: [2, 0.5]
      cutting: [10, 2]
      rubbing: [11, 3.5]
    lag: 1s
  line1/agv/track:
    kind: vehicle
    x: line1/agv/x
    y: line1/agv/y
    noise: 0.1
  line1/tank/true_level:
    kind: bounds
    signal: line1/tank/level
    tolerance: 2%
    noise: 1
    change: 0.3
  line1/belt/load:
    kind: classes
    signals: [line1/belt/weight, line1/belt/height]
    noise: [1, 2]
    classes:
      cartons: [10, 30]
      crates: [11.5, 32]
      drums: [14, 29]
