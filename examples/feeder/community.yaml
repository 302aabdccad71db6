name: A rural feeder (synthetic)
members:
  farm01: farm.yaml
  farm02: farm.yaml
  farm03: farm.yaml
  farm04: farm.yaml
  farm05: farm.yaml
  farm06: farm.yaml
  farm07: farm.yaml
  farm08: farm.yaml
  farm09: farm.yaml
  farm10: farm.yaml
  farm11: farm.yaml
  farm12: farm.yaml
  farm13: farm.yaml
network:
  standard: kerber_rural_overhead
  keep_loads: false
  min_voltage_pu: 0.95
  max_voltage_pu: 1.05
  buses:
    farm01: bus_1_1
    farm02: bus_1_2
    farm03: bus_1_3
    farm04: bus_1_4
    farm05: bus_1_5
    farm06: bus_1_6
    farm07: bus_1_7
    farm08: bus_1_8
    farm09: bus_1_9
    farm10: bus_1_10
    farm11: bus_1_11
    farm12: bus_1_12
    farm13: bus_1_13
  max_reactive_kvar: {farm11: 6, farm12: 6, farm13: 6}
