# Bands on the mean of the three highest hours on different days (Elvia, from July 2026, with VAT).
# The load and the PV are synthetic. Take the prices from your own bill.
name: Norwegian home (synthetic)
timezone: Europe/Oslo
country: "NO"
currency: NOK
step: 30min
assets:
  building: {type: load, measured_kw: {file: ../demo/synthetic.csv, column: load_kw, scale: 0.15}}
  roof: {type: pv, measured_kw: {file: ../demo/synthetic.csv, column: pv_kw, scale: 0.075}}
  battery: {type: battery, capacity_kwh: 13, max_charge_kw: 5, max_discharge_kw: 5}
tariff:
  import_price_per_kwh: 0.90
  export_price_per_kwh: 0.60
  billing_interval: 1h
  fees_per_kwh:
    network:
      schedule:
        - {days: workdays, from: "06:00", to: "22:00", value: 0.45}
        - {value: 0.30}
  peak_charges:
    - name: capacity
      interval: 1h
      top_days: 3
      bands: {0: 150, 2: 250, 5: 420, 10: 585, 15: 755, 20: 925, 25: 1760, 50: 2600, 75: 3440, 100: 6800}
