family: Sungrow SH
sources:
  - evcc-io/evcc, the template sungrow-hybrid
  - mkaiser/Sungrow-SHx-Inverter-Modbus-Home-Assistant
tried_on_hardware: false
set_up: Use the inverter's own LAN port, or a WiNet-S with recent firmware. It refuses powers above its battery's rating.
if_gridkeel_stops: Every mode stays.
connection: # The manual's numbers are one higher than these addresses.
  type: modbus
  low_word_first: true
  write_function: 6
  stale_after: 30s
devices:
  grid:
    read:
      power_kw: {address: 13009, table: input, format: int32, scale: -0.001, no_value: [0x7FFFFFFF]}
  pv:
    read:
      power_kw: {address: 5016, table: input, format: uint32, scale: -0.001}
  battery:
    max_writes_per_day: 250 # its commands may be kept in flash memory
    falls_back: false
    read:
      power_kw:
        address: 13021
        table: input
        scale: -0.001
        negative_if: # older firmware gives it no sign
          - {address: 13000, table: input, format: uint16, bit: 1}
          - {address: 13020, table: input, below: 0}
      soc: {address: 13022, table: input, format: uint16, scale: 0.001}
    modes:
      auto:
        - &stop {address: 13050, value: 0xCC}
        - &self_consumption {address: 13049, value: 0}
        - &may_discharge {address: 33047, format: uint16, value: $max_discharge_watts, scale: 10}
      hold:
        - *stop
        - *self_consumption
        - {address: 33047, value: 1} # 10 W, the least that it takes
      charge:
        - &forced {address: 13049, value: 2}
        - {address: 13050, value: 0xAA}
        - &watts {address: 13051, format: uint16, value: $watts}
      discharge:
        - *may_discharge
        - *forced
        - {address: 13050, value: 0xBB}
        - *watts
