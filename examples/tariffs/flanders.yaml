# The capacity tariff: the mean of twelve monthly peaks, each at least 2.5 kW (about 40.4 EUR a kW and year in 2023).
# The load, the PV and the spot prices are synthetic. Take the prices from your own bill.
name: Flemish home (synthetic)
timezone: Europe/Brussels
currency: EUR
step: 30min
assets:
  building: {type: load, measured_kw: {file: ../demo/synthetic.csv, column: load_kw, scale: 0.15}}
  roof: {type: pv, measured_kw: {file: ../demo/synthetic.csv, column: pv_kw, scale: 0.075}}
  battery: {type: battery, capacity_kwh: 13, max_charge_kw: 5, max_discharge_kw: 5}
tariff:
  import_price_per_kwh: {file: ../demo/synthetic.csv, column: spot_eur_per_mwh, scale: 1.02, add: 0.01}
  export_price_per_kwh: {file: ../demo/synthetic.csv, column: spot_eur_per_mwh}
  fees_per_kwh: {network: 0.05, levies: 0.05}
  peak_charges:
    - name: capacity
      price_per_kw: 3.3667  # a twelfth of the yearly price
      interval: 15min  # use `step: 15min` where your data has it
      min_kw: 2.5
      rolling_periods: 12
      earlier_peaks_kw: [5, 4, 4, 4, 5, 5, 6, 7, 7, 7, 6]
  tax_share: 0.06
