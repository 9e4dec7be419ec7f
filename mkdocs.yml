site_name: pyomo-qcqp-penalty
theme:
  name: material
  font: false
  features: [content.code.copy]
extra_css: [style.css]
nav:
  - Getting started: index.md
  - Coming from Ipopt or Couenne: migrating.md
  - Accepted models: models.md
  - Options: options.md
  - Statuses and bounds: results.md
  - Methods: methods.md
  - Relaxations and engines: relaxations.md
  - Arrays: arrays.md
  - Command line and AMPL: command.md
  - File formats: files.md
  - Workers and Dask: parallel.md
  - Benchmarks: benchmarks.md
  - The papers' tables: papers.md
  - Architecture: architecture.md
  - Why a bound is safe: safety.md
  - Extending: extending.md
  - API: api.md
hooks:
  - docs/hooks.py
exclude_docs: |
  hooks.py
  figures.py
  __pycache__
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members: false
            heading_level: 3
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true
validation:
  anchors: warn
  omitted_files: warn
