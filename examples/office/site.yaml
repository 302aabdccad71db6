name: Office (synthetic)
timezone: Europe/Berlin
currency: EUR
step: 30min
assets:
  building: {type: load, measured_kw: {file: synthetic.csv, column: load_kw}}
  lights:
    type: dimmable_load
    measured_kw: {file: synthetic.csv, column: lights_kw}
    dimmable_share: 0.3
    dimming_cost_per_kwh: 0.6
  roof:
    type: pv
    from_weather:
      {peak_kw: 120, latitude: 50.1, longitude: 8.7, tilt_deg: 15, ghi_w_per_m2: {file: synthetic.csv, column: ghi_w_per_m2}}
  parking:
    type: car_park
    max_charge_kw: 11
    max_total_kw: 80
    visits:
      - days: weekdays
        cars: 20
        arrive: {mean: "08:00", sigma: 45min}
        depart: {mean: "17:00", sigma: 1h}
        arrival_soc: {mean: 0.6, sigma: 0.15, min: 0.3, max: 0.8}
grid: {max_import_kw: 150}
tariff:
  import_price_per_kwh: {file: synthetic.csv, column: spot_eur_per_mwh, add: 0.12}
  export_price_per_kwh: 0.02
  peak_charges:
    - {price_per_kw: 9, per: month}
objectives:
  grid_emissions_kg_per_kwh: {file: synthetic.csv, column: carbon_kg_per_kwh}
  carbon_price_per_kg: 0.1
