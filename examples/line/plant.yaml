# A scale that speaks MT-SICS, played by the simulator:
#   lineshaft simulate line &
#   lineshaft up examples/line/plant.yaml &
#   lineshaft read line1/scale/weight
#   lineshaft call line1/scale/tare
devices:
  line1/scale:
    url: tcp://127.0.0.1:4001           # or serial:///dev/ttyUSB0?baud=9600
    type: scale
    poll: SI                            # sent each scan; leave it out if the scale prints by itself
    refused: '^(E[STL]|\w+ [IL+-])$'    # unknown command, busy, overload and the like
    signals:
      # "S S      20.05 kg". Patterns go in single quotes, which keep their backslashes.
      # The second alternative has no group, so an overload makes the value bad.
      weight: {match: '^S [SD] +(\S+) kg$|^S [I+-]$', unit: kg}
      tare_weight:
        match: '^TA? [SA] +(\S+) kg$'
        unit: kg
        poll: TA                        # a request of its own
        writable: true
        send: "TA ${value} kg"
        reply: '^TA A'
    events:
      scale.tared: {match: '^T S +(?P<kg>\S+) kg$', types: {kg: float}}
    operations:
      tare:
        send: T
        reply: '^T S +(?P<kg>\S+) kg$'  # the result is {"kg": 20.05}
        types: {kg: float}
        timeout: 10s                    # the scale waits until the load is at rest
      show:
        inputs: {text: {type: string, maxLength: 20}}
        send: 'D "${text}"'
        reply: '^D A'
        idempotent: true
