# Zensical reads this file. Run `python docs/gather.py` first, which fills `docs_dir`.
site_name: cpzoo
site_description: Bayesian changepoint models for PyMC
docs_dir: build/manual
theme:
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [wide.css]
# The case studies' formulas.
extra_javascript: [https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-mml-chtml.js]
validation:
  invalid_links: true
  invalid_link_anchors: true
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}
plugins:
  - search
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
nav:
  - Start: index.md
  - Getting an answer:
      - detect.md
      - columns.md
      - breakpoints.md
      - monitor.md
      - command.md
      - files.md
      - data.md
      - many-series.md
      - long-series.md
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
      - case_studies/1_first_changepoint.md
      - case_studies/2_your_own_model.md
      - case_studies/3_benefit_claims.md
      - case_studies/4_power_study.md
      - case_studies/5_partly_observed.md
      - case_studies/6_bayes_factors.md
      - case_studies/7_many_paths.md
      - case_studies/8_autoregression.md
      - case_studies/9_cyclones.md
      - case_studies/10_seat_belts.md
      - case_studies/11_bend_or_curve.md
      - case_studies/12_watching_a_metric.md
      - case_studies/13_shared_change.md
      - case_studies/14_subjects.md
  - Reference:
      - glossary.md
      - reference.md
      - upgrading.md
  - Behind the scenes:
      - methods.md
      - papers.md
      - figures.md
      - architecture.md
