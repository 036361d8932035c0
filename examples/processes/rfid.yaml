# An RFID read, joined with its order:
#
#   lineshaft emit tag.read dock/reader tag=A7
#   lineshaft events --type 'pallet.*'
process: route_pallet
description: Joins a pallet's RFID tag with its order, and sends the pallet down that order's lane.
inputs: {tag: string}
outputs: {order: integer, lane: string}
triggers:
  - event: tag.read
    source: dock/reader
    with: {tag: "${data.tag}"}
steps:
  - try:
      - call: erp/find_order
        with: {tag: "${tag}"}
        retry: 3
      # The ERP answers by an event, which may come before its call has returned.
      - receive: order.found
        when: data.tag == tag
        timeout: 10s
        as: found
      - set: {order: "${found.order}", lane: "${found.lane}"}
    catch:
      - set: {order: 0, lane: inspection}
  - call: dock/diverter/send
    with: {lane: "${lane}"}
  - emit: pallet.routed
    with: {tag: "${tag}", order: "${order}", lane: "${lane}"}
