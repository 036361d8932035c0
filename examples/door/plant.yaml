# An oven whose burner runs in a cycle, and whose door lets the heat out. oven.py plays it.
monitors:
  oven:
    signals: "line1/oven/#"
    # Without this, each opening of the door would be a surprise. The cycle needs no mention.
    events: door.opened
