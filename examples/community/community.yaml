name: Mill Lane (synthetic)
members:
  north: home.yaml
  south:
    site: home.yaml
    set: {assets.house.measured_kw.column: south_kw, assets.roof.measured_kw.scale: 8}
  flat: flat.yaml
  bakery: bakery.yaml
grid: {max_import_kw: 10}
tariff:
  import_price_per_kwh: {daily: {"00:00": 0.22, "06:00": 0.30, "17:00": 0.38, "22:00": 0.22}}
  export_price_per_kwh: 0.06
sharing: {fee_per_kwh: 0.03}
