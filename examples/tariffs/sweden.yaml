# The mean of the three highest hours on different days, with nights at half weight (Ellevio, until June 2026).
# The load and the PV are synthetic. Take the prices from your own bill.
name: Swedish home (synthetic)
timezone: Europe/Stockholm
currency: SEK
step: 30min
assets:
  building: {type: load, measured_kw: {file: ../demo/synthetic.csv, column: load_kw, scale: 0.15}}
  roof: {type: pv, measured_kw: {file: ../demo/synthetic.csv, column: pv_kw, scale: 0.075}}
  battery: {type: battery, capacity_kwh: 13, max_charge_kw: 5, max_discharge_kw: 5}
tariff:
  import_price_per_kwh: 0.70
  export_price_per_kwh: 0.45
  fees_per_kwh: {transfer: 0.05, energy tax: 0.44}
  fixed_charges: [{price: 290, per: month}]
  peak_charges:
    - price_per_kw: 65  # 81.25 with VAT
      interval: 1h
      top_days: 3
      windows: [{from: "22:00", to: "06:00", weight: 0.5}, {weight: 1}]
  tax_share: 0.25
