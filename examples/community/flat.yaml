name: A flat (synthetic)
timezone: Europe/Vienna
step: 1h
assets:
  flat: {type: load, measured_kw: {file: synthetic.csv, column: flat_kw}}
