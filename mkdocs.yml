site_name: gridkeel
site_dir: out/manual
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
theme:
  name: material
  font: false # no page loads anything from elsewhere
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [manual.css]
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Start:
      - gridkeel: index.md
      - Install: install.md
      - Changelog: CHANGELOG.md
  - Tutorials:
      - A home with Home Assistant: tutorials/home.md
      - A building with a peak charge: tutorials/building.md
      - An island: tutorials/island.md
      - Research in a notebook: tutorials/notebook.md
  - How-to guides:
      - Describe a site: [files.md, tariffs.md, providers.md, battery.md, vehicles.md, heat.md, islands.md, other-assets.md, limits.md]
      - Decide: [backtests.md, sizing.md, sweeps.md, robust.md]
      - Go live: [live.md, devices.md, home-assistant.md]
      - Sell flexibility: [offers.md, grid-operator.md, markets.md, reserves.md, bidding.md]
      - Run many sites: [communities.md, feeder.md, fleets.md]
      - Extend: [extending.md]
  - Reference:
      - Generated: [commands.md, site-file.md, community-file.md, combinations.md]
      - Interfaces: [python.md, http-api.md, glossary.md]
      - Measurements: [savings.md, speed.md]
  - Explanations:
      - planning.md
      - forecasts.md
      - papers.md
      - One paper's study: examples/papers/flexibility_dispatch/README.md
      - architecture.md
