site_name: cpzoo
site_description: Bayesian changepoint models for PyMC
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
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
  - mkdocs-jupyter: {include: ["*.ipynb"], ignore_h1_titles: true, cache: false}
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
  - Using cpzoo:
      - choosing.md
      - detect.md
      - command.md
      - files.md
      - data.md
      - fitting.md
      - compare-forecast.md
      - many-series.md
      - long-series.md
      - monitor.md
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
      - 1. A first changepoint: case_studies/1_first_changepoint.ipynb
      - 2. Your own model: case_studies/2_your_own_model.ipynb
      - 3. Benefit claims: case_studies/3_benefit_claims.ipynb
      - 4. A power study: case_studies/4_power_study.ipynb
      - 5. A partly observed pollutant: case_studies/5_partly_observed.ipynb
      - 6. Bayes factors: case_studies/6_bayes_factors.ipynb
      - 7. Many paths: case_studies/7_many_paths.ipynb
      - 8. Breaks in an autoregression: case_studies/8_autoregression.ipynb
      - 9. Atlantic cyclones: case_studies/9_cyclones.ipynb
  - Reference:
      - reference.md
      - papers.md
      - figures.md
      - architecture.md
