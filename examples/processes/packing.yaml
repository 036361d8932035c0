# A packing cell as a net. One robot both fetches the box and fills it:
#
#   lineshaft emit box.ordered cell
#   lineshaft emit part.arrived cell/belt serial=1      # four times
#   lineshaft process show RUN
process: pack_box
description: Fills a box with four parts as they arrive, and seals it.
# Every open run hears every part, so boxes take turns, and each takes only the parts of its turn.
triggers: [{event: box.ordered, if_running: queue}]
net:
  places: {ordered: 1, robot: 1, room: 4, box: 0, waiting: 0, packed: 0, sealed: 0}
  end: sealed
  transitions:
    fetch_box:
      from: [ordered, robot]
      do: {call: cell/robot/fetch_box}
      to: [box, robot]
    arrive:
      from: room
      event: part.arrived
      source: cell/belt
      since: step
      to: waiting
    pack:
      from: [waiting, box, robot]
      do: {call: cell/robot/pack}
      to: [packed, box, robot]
    seal:
      from: {packed: 4, box: 1}
      do: [{call: cell/sealer/seal}, {emit: box.sealed}]
      to: sealed
