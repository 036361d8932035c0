# Limit alarms, and a process that one of them starts. Run `python tank.py` beside it.
processes: [processes/*.yaml]
alarms:
  overflow:
    signal: tank/level
    above: 90
    deadband: 5 # it clears at 85
    delay: 300ms # a splash raises nothing
    priority: high
    message: The tank is about to overflow. Check that the drain has opened.
  gone: {device: tank, delay: 30s, priority: high}
