family: Fronius GEN24
sources:
  - evcc-io/evcc, the template fronius-gen24, and its reports on battery control
  - SunSpec Alliance, the models 124, 160 and 203
tried_on_hardware: false
set_up: Turn on its Modbus TCP server and control by Modbus, and allow the battery to charge from the grid.
if_gridkeel_stops: Every mode ends within a minute, by a revert timer that gridkeel sets.
unconfirmed: [discharge]
devices:
  grid: {type: sunspec_meter, unit: 200}
  pv: {type: sunspec_inverter, read_only: true} # a limit on a hybrid's output would hold its battery back too
  battery: {type: sunspec_battery, modes: [auto, hold, charge, discharge]}
