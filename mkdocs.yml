site_name: rfaded-jax
theme: readthedocs
nav:
  - Getting started: index.md
  - Worked tasks:
      - A stream test: stream-test.md
      - A column test: column-test.md
      - A nutrient slug: nutrient-slug.md
      - A plume: plume-test.md
      - Fractional, or an uneven medium?: medium-test.md
      - Parameters and glossary: glossary.md
  - Notebooks:
      - A forward run with delay: notebooks/forward_with_delay.md
      - Calibration with optax: notebooks/calibration.md
      - From priors to forecast: notebooks/posterior.md
      - A network as the reaction: notebooks/learned_reaction.md
  - Reference:
      - The model: model.md
      - Which model, which inlet: choosing-a-model.md
      - Data files: data-files.md
      - Faults in a record: records.md
      - Discharge, recovery and travel time: moments.md
      - Fitting: fitting.md
      - Rivers and forecasts: rivers.md
      - Several curves in one fit: several-curves.md
      - Unknown functions: unknown-functions.md
      - Posteriors: posteriors.md
      - The command line: command-line.md
      - Saved results: saved-results.md
      - The grid method: numerics.md
      - The exact method: exact-method.md
      - Python names: api.md
  - Evidence:
      - Verification: verification.md
      - Field results: field-results.md
      - Speed: speed.md
      - Relation to the paper: paper.md
  - Architecture: architecture.md
hooks:
  - docs/notebook_pages.py
exclude_docs: |
  *.py
  __pycache__/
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
