# To try it without a meter, run "lineshaft simulate modbus". The simulator does not know this
# list: the measurements read as nonsense, but the tariff can be written and read back.
devices:
  line1/meter:
    url: modbus://127.0.0.1:5020/1
    type: meter
    order: ABCD
    signals: meter.csv
    overrides:
      tariff: {writable: true}
      active_power: {deadband: 0.05}
