# Programs as devices. The gateway starts them itself, so this is all it takes:
#   lineshaft up examples/program/plant.yaml &
#   lineshaft read line1/sensor/temperature
#   lineshaft call tools/size file=plant.yaml
devices:
  line1/sensor:
    url: exec://
    stream: [lineshaft, simulate, program]    # runs for ever, and prints {"temperature": 20.05}
    stale_after: 5s                           # offline if it hangs
    signals:
      temperature: {field: temperature, unit: degC}
  gateway/disk:
    url: exec://
    poll: [df, -Pk, .]                        # runs each scan, in this file's folder
    every: 10s
    signals:
      used: {match: ' (\d+)% ', unit: "%"}
  tools:
    url: exec://
    env: {LC_ALL: C}                          # a secret would be "${env:NAME}"
    operations:
      size:
        inputs: {file: {type: string, pattern: '^[\w.-]+$'}}
        run: [wc, -c, --, "${file}"]          # after "--", the name may start with "-"
        idempotent: true
      count_words:
        inputs: {text: string}
        run: [wc, -w]
        stdin: "${text}"
        timeout: 5s
