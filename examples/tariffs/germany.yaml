# A yearly peak with two price pairs (Thüringer Energienetze, medium voltage, 2024).
# The load, the PV and the spot prices are synthetic. Take the prices from your own bill.
name: German works (synthetic)
timezone: Europe/Berlin
currency: EUR
step: 30min
assets:
  building: {type: load, measured_kw: {file: ../demo/synthetic.csv, column: load_kw, scale: 5}}
  roof: {type: pv, measured_kw: {file: ../demo/synthetic.csv, column: pv_kw, scale: 2.5}}
  battery: {type: battery, capacity_kwh: 400, max_charge_kw: 200, max_discharge_kw: 200}
tariff:
  import_price_per_kwh: {file: ../demo/synthetic.csv, column: spot_eur_per_mwh}
  export_price_per_kwh: {file: ../demo/synthetic.csv, column: spot_eur_per_mwh}
  fees_per_kwh: {levies: 0.02, electricity tax: 0.0205}
  peak_charges:
    - name: network
      per: year
      interval: 15min  # use `step: 15min` where your data has it
      price_pairs:
        - {from_hours: 0, price_per_kw: 39.46, price_per_kwh: 0.0761}
        - {from_hours: 2500, price_per_kw: 209.12, price_per_kwh: 0.0083}
