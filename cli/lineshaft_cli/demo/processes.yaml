process: transport
description: Carries the part of an order to a station.
inputs:
  target: {type: string, enum: [A, B, C, D]}
  order: {type: integer, default: 4711}
steps:
  - if: latest("line1/sensor/temperature") > 45
    then:
      - fail: the cell is too hot
  - call: line1/arm/close_clamp
  - call: line1/arm/move
    with: {to: "${target}"}
    as: moved
  - call: line1/arm/open_clamp
  - call: erp/update_order
    with: {order: "${order}", status: delivered}
output: {position: "${moved}"}
---
process: overheat
description: Stops the line when the cell is too hot.
triggers:
  - signal: line1/sensor/temperature
    when: value > 45
steps:
  - abort: transport
  - call: line1/arm/stop
  - call: erp/update_order
    with: {order: 4711, status: delayed}
  - emit: line.stopped
    source: line1
    with: {temperature: "${value}"}
