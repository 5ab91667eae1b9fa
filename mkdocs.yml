site_name: cpzoo
site_description: Bayesian changepoint models for PyMC
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [wide.css]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  # Without `ignore`, it hands the reference page to any pandoc that it finds, and that hangs.
  - mkdocs-jupyter: {include: ["*.ipynb"], ignore: ["*.md"], ignore_h1_titles: true, cache: false}
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # A PyMC distribution takes its parameters through `dist`, not `__init__`.
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_", "!^(step|start_chain)$"]
hooks: [docs/notebook_links.py]
nav:
  - Start: index.md
  - Getting an answer:
      - detect.md
      - columns.md
      - breakpoints.md
      - command.md
      - files.md
      - data.md
      - many-series.md
      - long-series.md
      - monitor.md
  - Working with models:
      - choosing.md
      - fitting.md
      - compare-forecast.md
      - saved-format.md
      - own-model.md
      - samplers.md
  - Models:
      - models/segmented.md
      - models/poisson.md
      - models/binomial.md
      - models/hidden-markov.md
      - models/negative-binomial.md
      - models/latent-poisson.md
      - models/partial-latent.md
      - models/multipath.md
      - models/autoregression.md
      - models/ordinal.md
  - Case studies:
      - case_studies/README.md
  - Reference:
      - glossary.md
      - reference.md
  - Behind the scenes:
      - methods.md
      - papers.md
      - figures.md
      - architecture.md
