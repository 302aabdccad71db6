name: Workshop (synthetic)
timezone: Europe/Zurich
currency: EUR
step: 30min
assets:
  building: {type: load, measured_kw: {file: synthetic.csv, column: load_kw}}
  roof: {type: pv, measured_kw: {file: synthetic.csv, column: pv_kw}, curtailable: true}
  battery: {type: battery, capacity_kwh: 100, max_charge_kw: 50, max_discharge_kw: 50, wear_cost_per_kwh: 0.02}
grid: {max_import_kw: 150, max_export_kw: 150}
tariff:
  import_price_per_kwh: {file: synthetic.csv, column: spot_eur_per_mwh, add: 0.12}
  export_price_per_kwh: {file: synthetic.csv, column: spot_eur_per_mwh}
  peak_charges:
    - {price_per_kw: 8, per: month}
