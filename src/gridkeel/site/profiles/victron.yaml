family: Victron ESS, through a GX device
sources:
  - Victron Energy, "ESS mode 2 and 3"
  - victronenergy/dbus_modbustcp, its list of registers
  - evcc-io/evcc, the template victron-energy
tried_on_hardware: false
set_up: It needs Venus OS 3.50 or later, with Modbus TCP on and Dynamic ESS off.
if_gridkeel_stops: Users report that the set-point lapses within minutes. That is unconfirmed, so assume that it stays.
connection: {type: modbus, unit: 100}
devices:
  grid:
    read:
      power_kw: {address: 820, scale: 0.001, plus: [{address: 821, scale: 0.001}, {address: 822, scale: 0.001}]}
  pv:
    read:
      power_kw: # on the DC side, and on each phase of the AC output and the AC input
        address: 850
        format: uint16
        scale: -0.001
        plus:
          - {address: 808, format: uint16, scale: -0.001}
          - {address: 809, format: uint16, scale: -0.001}
          - {address: 810, format: uint16, scale: -0.001}
          - {address: 811, format: uint16, scale: -0.001}
          - {address: 812, format: uint16, scale: -0.001}
          - {address: 813, format: uint16, scale: -0.001}
  battery:
    revert_after: 30s
    falls_back: false
    read:
      power_kw: {address: 842, scale: 0.001}
      soc: {address: 843, format: uint16, scale: 0.01}
    # Its set-point is the meter's. This one is not kept in flash memory, and no setting of the owner's is touched.
    modes:
      auto: [{address: 2716, format: int32, value: 0, renew: true, read_back: false}]
      hold: &exchange [{address: 2716, format: int32, value: $grid_watts, renew: true, read_back: false}]
      charge: *exchange
      discharge: *exchange
