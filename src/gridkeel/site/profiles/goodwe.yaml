family: GoodWe ET, EH and BT
sources:
  - evcc-io/evcc, the template goodwe-hybrid
  - marcelblijleven/goodwe
tried_on_hardware: false
set_up: Use a dongle with Modbus TCP, or RS485. One that speaks only UDP will not do.
if_gridkeel_stops: Every mode stays.
connection: {type: modbus, unit: 247, stale_after: 30s}
devices:
  grid:
    read:
      power_kw: {address: 36025, format: int32, scale: -0.001}
  pv:
    read:
      power_kw:
        address: 35105
        format: uint32
        scale: -0.001
        asleep: &none [0xFFFFFFFF]
        plus:
          - {address: 35109, format: uint32, scale: -0.001, asleep: *none}
          - {address: 35113, format: uint32, scale: -0.001, asleep: *none}
          - {address: 35117, format: uint32, scale: -0.001, asleep: *none}
  battery:
    write_function: 6
    max_writes_per_day: 250 # its commands may be kept in flash memory
    falls_back: false
    read:
      power_kw: {address: 35182, format: int32, scale: -0.001}
      soc: {address: 37007, format: uint16, scale: 0.01}
    modes:
      auto:
        - {address: 47511, value: 1}
        - &no_watts {address: 47512, value: 0}
      hold: # charge from PV, and with nothing from the grid
        - {address: 47511, value: 2}
        - *no_watts
      charge:
        - {address: 47511, value: 11}
        - &watts {address: 47512, format: uint16, value: $watts}
      discharge:
        - {address: 47511, value: 12}
        - *watts
