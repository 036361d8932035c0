# Three processes over the simulated devices of floor.py:
#
#   lineshaft up examples/processes/plant.yaml &
#   python examples/processes/floor.py &
#
# Each process file says how to try it.
people:
  fitter: {roles: [maintenance]}
  foreman: {roles: [supervisor]}
processes: [rfid.yaml, packing.yaml, maintenance.yaml]
