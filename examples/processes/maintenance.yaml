# A work order with a person in it:
#
#   lineshaft emit bearing.worn cell/robot axis=2
#   export LINESHAFT_TOKEN=$(lineshaft token create fitter --role operator)
#   lineshaft tasks
#   lineshaft tasks complete 1 replaced=true minutes=25
process: replace_bearing
description: Opens a work order for a worn bearing, and keeps the machine still until it is done.
inputs: {machine: string, axis: integer}
triggers:
  - event: bearing.worn
    with: {machine: "${source}", axis: "${data.axis}"}
    if_running: queue
steps:
  - call: erp/open_work_order
    with: {machine: "${machine}"}
    as: order
    undo: {call: erp/close_work_order, with: {order: "${order}", status: cancelled}}
  # No other process moves the machine meanwhile. That is no lockout: use a real one.
  - hold: ${machine}
    do:
      - task: Replace the bearing of axis ${axis} of ${machine}
        role: maintenance
        with: {order: "${order}"}
        form:
          replaced: boolean
          minutes: {type: integer, minimum: 0}
          remark: {type: string, default: ""}
        due: 4h
        escalate: supervisor
        as: report
  - call: erp/close_work_order
    with: {order: "${order}", status: "${'done' if report.replaced else 'not needed'}"}
  - emit: work_order.closed
    with: {order: "${order}", minutes: "${report.minutes}"}
