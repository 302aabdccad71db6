family: Kostal Plenticore
sources:
  - Kostal, "Interface description MODBUS (TCP) & SunSpec with control information", as quoted by other projects
  - evcc-io/evcc, the template kostal-plenticore-gen2, and its reports on battery control
tried_on_hardware: false
set_up: >-
  The installer has to turn on external battery control by Modbus, with a timeout of 60 s. The meter has to be at the
  grid connection. If its byte order is set to big-endian, write `low_word_first: false`.
if_gridkeel_stops: Every mode ends after the timeout that is set in the inverter.
connection: {type: modbus, port: 1502, unit: 71, low_word_first: true}
devices:
  grid:
    read:
      power_kw: {address: 252, format: float32, scale: 0.001}
  pv:
    read:
      power_kw: {address: 1066, format: float32, scale: -0.001}
  battery:
    revert_after: 30s
    falls_back: true
    read:
      power_kw: {address: 582, scale: -0.001}
      soc: {address: 514, format: uint16, scale: 0.01}
    # It takes its own rule back only when nothing has been written for its timeout, so `auto` begins with a rest.
    # For the same reason a limit on discharging would keep an earlier set-point in force, so `hold` is a set-point too.
    modes:
      auto: [{address: 1034, format: float32, value: 0, read_back: false}]
      hold: [{address: 1034, format: float32, value: $surplus_watts, scale: -1, renew: true, read_back: false}]
      charge: [{address: 1034, format: float32, value: $watts, scale: -1, renew: true, read_back: false}]
      discharge: [{address: 1034, format: float32, value: $watts, renew: true, read_back: false}]
