name: Home that might buy (synthetic)
timezone: Europe/Berlin
step: 1h
assets:
  house: {type: load, measured_kw: {file: synthetic.csv.gz, column: load_kw}}
  # Each of these is one unit of size: 1 kW of panels, and 1 kWh of battery.
  roof: {type: pv, measured_kw: {file: synthetic.csv.gz, column: pv_kw_per_kwp, unit: kW}}
  battery: {type: battery, capacity_kwh: 1, max_charge_kw: 0.5, max_discharge_kw: 0.5}
tariff:
  import_price_per_kwh: {daily: {"06:00": 0.36, "23:00": 0.22}}
  export_price_per_kwh: 0.05
sizing:
  years: 20
  discount_rate: 0.04
  price_growth_rate: 0.01
  assets:
    roof: {unit: kWp, max_size: 15, price: 1100, fixed_price: 1500, upkeep_per_year: 15, life_years: 25}
    battery: {max_size: 20, price: 400, fixed_price: 600, grant_share: 0.1, life_years: 15, life_cycles: 6000}
