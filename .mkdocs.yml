# Build the manual with: mkdocs build --strict -f .mkdocs.yml
site_name: spreg_iv
site_dir: build/site
use_directory_urls: false # so that the pages open from disk
exclude_docs: "*.py\n__pycache__/"

theme:
  name: readthedocs
  highlightjs: false # it would come from the network

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/_docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - coming-from.md
  - Models:
      - formulas.md
      - data.md
      - weights.md
      - fixed-effects.md
      - panels.md
      - regimes.md
      - systems.md
      - troubleshooting.md
  - Methods:
      - choosing.md
      - combinations.md
      - least-squares.md
      - liml-gmm.md
      - many-instruments.md
      - qgmm.md
      - averaging.md
      - lasso.md
      - likelihood.md
      - mess.md
      - dynamic.md
  - After the fit:
      - results.md
      - explain.md
      - diagnostics.md
      - confidence-sets.md
      - impacts.md
      - reporting.md
      - choosing-weights.md
  - Experiments:
      - simulation.md
      - replications.md
  - Reference:
      - api.md
      - upgrading.md
      - performance.md
      - architecture.md
