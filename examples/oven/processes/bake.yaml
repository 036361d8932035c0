process: bake
inputs:
  degrees: {type: number, default: 180}
  time: {type: string, default: 2s}
steps:
  - call: line1/oven/heat
    with: {to: "${degrees}"}
    undo: {call: line1/oven/stop}
  - wait: "${time}"
  - call: line1/oven/heat
    with: {to: 0}
  - emit: batch.baked
    source: line1/oven
    with: {degrees: "${degrees}"}
output: {temperature: "${latest('line1/oven/temperature')}"}
---
process: overheat
triggers:
  - signal: line1/oven/temperature
    when: value > 260
    for: 2s
steps:
  - abort: bake
  - call: line1/oven/stop
  - call: line1/oven/light_on
