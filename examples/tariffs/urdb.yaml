# A tariff from a file in the format of OpenEI's Utility Rate Database. This one is made up.
# The load and the PV are synthetic. Take the prices from your own bill.
name: Workshop (synthetic)
timezone: Europe/Zurich
currency: USD
step: 30min
assets:
  building: {type: load, measured_kw: {file: ../demo/synthetic.csv, column: load_kw}}
  roof: {type: pv, measured_kw: {file: ../demo/synthetic.csv, column: pv_kw, scale: 0.5}}
  battery: {type: battery, capacity_kwh: 100, max_charge_kw: 50, max_discharge_kw: 50}
tariff:
  urdb: {file: urdb.json}
