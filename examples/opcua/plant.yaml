# An OPC UA server. To try it:
#
#   lineshaft simulate opcua &
#   lineshaft up examples/opcua/plant.yaml &
#   lineshaft write line1/press/setpoint 40
#   lineshaft call line1/press/raise by=2.5
devices:
  line1/press:
    url: opc.tcp://127.0.0.1:4840
    type: press
    every: 200ms # how often the server samples; only changes are sent
    signals:
      # Type, unit and description come from the server, unless they are given here.
      temperature: {at: "ns=2;s=temperature", unit: degC, deadband: 0.1}
      # An "nsu=" id names its namespace, and holds when the server numbers those anew.
      setpoint: {at: "nsu=urn:lineshaft:simulator;s=Setpoint", writable: true}
    operations:
      # The server names the arguments. "inputs" adds defaults and limits.
      raise:
        method: "nsu=urn:lineshaft:simulator;s=Raise"
        inputs: {by: {default: 1, maximum: 10}}
      rest: {write: {setpoint: 20}, idempotent: true}

  # The same server without a list: all its variables, read-only.
  line1/browsed:
    url: opc.tcp://127.0.0.1:4840
    browse: true
