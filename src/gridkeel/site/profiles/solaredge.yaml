family: SolarEdge hybrids and StorEdge
sources:
  - evcc-io/evcc, the template solaredge-hybrid
  - WillCodeForCats/solaredge-modbus-multi
tried_on_hardware: false
set_up: Turn Modbus TCP on. It accepts one client only. Its storage is put under remote control while gridkeel runs.
if_gridkeel_stops: A charge or a discharge ends within an hour. A hold may stay.
connection: {type: modbus, port: 1502}
devices:
  grid: {type: sunspec_meter, invert: true}
  pv:
    read:
      power_kw: # the inverter's DC power, and what goes into the battery before it
        address: 40100
        scale_factor_at: 40101
        scale: -0.001
        asleep: [0x8000]
        plus:
          - {address: 0xE174, format: float32, low_word_first: true, scale: -0.001, asleep: [0x7FC00000, 0xFF7FFFFF]}
  battery:
    low_word_first: true
    write_function: 6
    revert_after: 1h # regular writes may wear its flash memory
    max_writes_per_day: 250 # its commands may be kept in flash memory
    falls_back: false
    read:
      power_kw: {address: 0xE174, format: float32, scale: 0.001, no_value: [0x7FC00000, 0xFF7FFFFF]}
      soc: {address: 0xE184, format: float32, scale: 0.01, no_value: [0x7FC00000, 0xFF7FFFFF]}
    modes:
      auto:
        - &remote {address: 0xE004, value: 4, restore: true}
        - &falls_back_to_self_consumption {address: 0xE00A, value: 7, restore: true}
        - &self_consumption {address: 0xE00D, value: 7}
        - &may_charge {address: 0xE00E, format: float32, value: $max_charge_watts}
        - &may_discharge {address: 0xE010, format: float32, value: $max_discharge_watts}
      hold:
        - *remote
        - *falls_back_to_self_consumption
        - *self_consumption
        - *may_charge
        - {address: 0xE010, format: float32, value: 0}
      charge:
        - *remote
        - {address: 0xE005, value: 1, restore: true} # from the grid too
        - *falls_back_to_self_consumption
        - *may_discharge # so that no earlier hold is left after the timeout
        - &timeout {address: 0xE00B, format: uint32, value: $seconds, renew: true, read_back: false}
        - {address: 0xE00E, format: float32, value: $watts}
        - {address: 0xE00D, value: 3, renew: true}
      discharge:
        - *remote
        - *falls_back_to_self_consumption
        - *may_charge
        - *timeout
        - {address: 0xE010, format: float32, value: $watts}
        - {address: 0xE00D, value: 4, renew: true}
