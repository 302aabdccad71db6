family: SMA hybrids and Sunny Boy Storage
sources:
  - evcc-io/evcc, the template sma-hybrid, and its reports on battery control
tried_on_hardware: false
set_up: Turn its Modbus TCP server on, and forecast-based charging off in SMA's portal.
if_gridkeel_stops: Its sources give no time after which a mode ends. Assume that it stays.
unconfirmed: [discharge]
connection: {type: modbus, unit: 3}
devices:
  grid:
    read:
      power_kw:
        address: 30865
        format: int32
        scale: 0.001
        no_value: &none [0x80000000, 0xFFFFFFFF]
        plus: [{address: 30867, format: int32, scale: -0.001, no_value: *none}]
  pv:
    read:
      power_kw: # the DC inputs of a hybrid
        address: 30773
        format: int32
        scale: -0.001
        asleep: *none
        plus:
          - {address: 30961, format: int32, scale: -0.001, asleep: *none}
          - {address: 30967, format: int32, scale: -0.001, asleep: *none}
  battery:
    falls_back: false
    read:
      power_kw:
        address: 31393
        format: uint32
        scale: 0.001
        asleep: *none
        plus: [{address: 31395, format: uint32, scale: -0.001, asleep: *none}]
      soc: {address: 30845, format: uint32, scale: 0.01, no_value: *none}
    # The mode, the least and the most charging, the least and the most discharging, and the meter's set-point.
    # They count only when all six come within a minute.
    modes:
      auto:
        - {address: 40236, format: uint32, value: 2424, renew: true, read_back: false}
        - {address: 40793, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40795, format: uint32, value: $max_charge_watts, renew: true, read_back: false}
        - {address: 40797, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40799, format: uint32, value: $max_discharge_watts, renew: true, read_back: false}
        - {address: 40801, format: int32, value: 0, renew: true, read_back: false}
      hold:
        - {address: 40236, format: uint32, value: 2424, renew: true, read_back: false}
        - {address: 40793, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40795, format: uint32, value: $max_charge_watts, renew: true, read_back: false}
        - {address: 40797, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40799, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40801, format: int32, value: 0, renew: true, read_back: false}
      charge:
        - {address: 40236, format: uint32, value: 2289, renew: true, read_back: false}
        - {address: 40793, format: uint32, value: $watts, renew: true, read_back: false}
        - {address: 40795, format: uint32, value: $watts, renew: true, read_back: false}
        - {address: 40797, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40799, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40801, format: int32, value: 0, renew: true, read_back: false}
      discharge:
        - {address: 40236, format: uint32, value: 2290, renew: true, read_back: false}
        - {address: 40793, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40795, format: uint32, value: 0, renew: true, read_back: false}
        - {address: 40797, format: uint32, value: $watts, renew: true, read_back: false}
        - {address: 40799, format: uint32, value: $watts, renew: true, read_back: false}
        - {address: 40801, format: int32, value: 0, renew: true, read_back: false}
