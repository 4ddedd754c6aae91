site_name: rfaded-jax
theme: readthedocs
nav:
  - Getting started: index.md
  - The model: model.md
  - Which model, which inlet: choosing-a-model.md
  - Data files: data-files.md
  - Discharge, recovery and travel time: moments.md
  - Fitting: fitting.md
  - Rivers and forecasts: rivers.md
  - Posteriors: posteriors.md
  - The command line: command-line.md
  - Saved results: saved-results.md
  - Numerical method and accuracy: numerics.md
  - The exact method: exact-method.md
  - Relation to the paper: paper.md
  - Field results: field-results.md
  - Benchmarks: benchmarks.md
  - API reference: api.md
  - Architecture: architecture.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
