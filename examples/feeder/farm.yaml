name: A farmhouse with PV and a car (synthetic)
timezone: Europe/Berlin
step: 1h
assets:
  house: {type: load, forecast_kw: {daily: {"00:00": 1.5, "06:00": 2, "17:00": 3, "22:00": 2}}}
  roof:
    type: pv
    curtailable: true
    forecast_kw: {daily: {"06:00": 2, "08:00": 8, "10:00": 15, "12:00": 18, "14:00": 14, "16:00": 7, "18:00": 2, "20:00": 0}}
  car:
    type: vehicle
    capacity_kwh: 75
    max_charge_kw: 11
    visits: [{arrive: "18:00", depart: "07:00", energy_kwh: 33}]
tariff:
  import_price_per_kwh: {daily: {"01:00": 0.18, "04:00": 0.24, "06:00": 0.32, "22:00": 0.24}}
  export_price_per_kwh: 0.08
