family: Huawei SUN2000 with LUNA2000
sources:
  - evcc-io/evcc, the template huawei-sun2000-hybrid
  - wlcrs/huawei_solar and wlcrs/huawei-solar-lib
tried_on_hardware: false
set_up: The installer has to turn Modbus TCP on. The meter is Huawei's Smart Power Sensor.
if_gridkeel_stops: A charge or a discharge ends within 15 minutes. A hold stays.
connection:
  type: modbus
  write_function: 6
  wait_after_connecting: 1s
  timeout: 10s
  stale_after: 1min
devices:
  grid:
    read:
      power_kw: {address: 37113, format: int32, scale: -0.001, no_value: [0x7FFFFFFF]}
  pv:
    read:
      power_kw: {address: 32064, format: int32, scale: -0.001, asleep: [0x7FFFFFFF]}
  battery:
    revert_after: 15min
    max_writes_per_day: 250 # its commands may be kept in flash memory
    falls_back: false
    read:
      power_kw: {address: 37765, format: int32, scale: 0.001, no_value: [0x7FFFFFFF]}
      soc: {address: 37760, format: uint16, scale: 0.001, no_value: [0xFFFF]}
    modes:
      auto:
        - &stop {address: 47100, value: 0}
        - &may_discharge {address: 47077, format: uint32, value: $max_discharge_watts, at_most_at: 37048}
      hold:
        - *stop
        - {address: 47077, format: uint32, value: 0}
      charge:
        - *may_discharge # so that no earlier hold is left once the minutes run out
        - {address: 47087, value: 1, restore: true} # from the grid too
        - {address: 47247, format: uint32, value: $watts, at_most_at: 37046}
        - &minutes {address: 47083, value: $minutes, renew: true, read_back: false}
        - &by_time {address: 47246, value: 0}
        - {address: 47100, value: 1, renew: true, read_back: false}
      discharge:
        - *may_discharge
        - {address: 47249, format: uint32, value: $watts, at_most_at: 37048}
        - *minutes
        - *by_time
        - {address: 47100, value: 2, renew: true, read_back: false}
