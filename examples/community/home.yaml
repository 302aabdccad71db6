name: A home with PV and a battery (synthetic)
timezone: Europe/Vienna
step: 1h
assets:
  house: {type: load, measured_kw: {file: synthetic.csv, column: north_kw}}
  roof: {type: pv, measured_kw: {file: synthetic.csv, column: pv_kw, scale: 12}}
  battery: {type: battery, capacity_kwh: 12, max_charge_kw: 5, max_discharge_kw: 5, wear_cost_per_kwh: 0.02}
