name: A bakery (synthetic)
timezone: Europe/Vienna
step: 1h
assets:
  ovens: {type: load, measured_kw: {file: synthetic.csv, column: bakery_kw}}
grid: {max_import_kw: 25}
