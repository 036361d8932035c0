process: drain
triggers:
  - event: alarm.raised
    when: data.monitor == "overflow"
    if_running: skip
steps:
  - call: tank/drain
  - emit: tank.drained
    with: {level: "${data.seen}"}
