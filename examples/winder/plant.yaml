# A web that swings, with no fixed cycle. winder.py plays it. Then try:
#   lineshaft history line1/winder/tension --from -12m --to -8m --fill smooth --plot
#   lineshaft fit line1/winder/tension --out examples/winder/tension.json
monitors:
  winder:
    signals: "line1/winder/#"
    # The running plant follows this file.
    model: tension.json
