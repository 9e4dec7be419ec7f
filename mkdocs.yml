site_name: pyomo-qcqp-penalty
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [style.css]
nav:
  - Getting started: index.md
  - Tutorials:
      - Pooling, beside Ipopt: tutorials/pooling.md
      - Beamforming: tutorials/beamforming.md
      - Certify a pose graph: tutorials/pose-graph.md
      - A sweep: tutorials/sweep.md
      - An infeasible model: tutorials/infeasible.md
  - How-to guides:
      - Come from another solver: migrating.md
      - Solve again: solving-again.md
      - Work with the relaxation: lifting.md
      - Use arrays: arrays.md
      - Use the command line or AMPL: command.md
      - Use workers or Dask: parallel.md
  - Reference:
      - Accepted models: models.md
      - Options: options.md
      - Statuses and bounds: results.md
      - Methods: methods.md
      - Relaxations and engines: relaxations.md
      - File formats: files.md
      - API: api.md
      - Benchmarks: benchmarks.md
      - The papers' tables: papers.md
  - Internals:
      - Architecture: architecture.md
      - Why a bound is safe: safety.md
      - Extending: extending.md
hooks:
  - docs/hooks.py
exclude_docs: |
  hooks.py
  figures.py
  printed_output.py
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
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true
validation:
  anchors: warn
  omitted_files: warn
