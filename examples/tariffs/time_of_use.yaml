# A made-up tariff with seasons, holidays, tiers, net metering, and demand charges with a ratchet.
# The load and the PV are synthetic. Take the prices from your own bill.
name: Workshop (synthetic)
timezone: Europe/Zurich
country: CH-ZH
currency: CHF
step: 30min
assets:
  building: {type: load, measured_kw: {file: ../demo/synthetic.csv, column: load_kw}}
  roof: {type: pv, measured_kw: {file: ../demo/synthetic.csv, column: pv_kw, scale: 0.5}}
  battery: {type: battery, capacity_kwh: 100, max_charge_kw: 50, max_discharge_kw: 50}
tariff:
  import_price_per_kwh:
    schedule:
      - {days: [weekends, holidays], value: 0.14}
      - {months: [6, 7, 8, 9], from: "16:00", to: "21:00", value: 0.38}
      - {from: "07:00", to: "21:00", value: 0.22}
      - {value: 0.14}
  export_price_per_kwh: 0.04
  net_metering: month
  tiers: [{above_kwh: 5000, add_per_kwh: 0.03}]
  fixed_charges: [{name: meter, price: 1.5, per: day}]
  peak_charges:
    - {name: demand, price_per_kw: 12, ratchet: {share: 0.8, periods: 11}, earlier_peaks_kw: [40]}
    - {name: evening demand, price_per_kw: 9, windows: [{days: workdays, from: "16:00", to: "21:00"}]}
