site_name: osm-gym
site_description: Gymnasium environments and baselines for Online Stochastic Matching
use_directory_urls: false  # So that site/index.html works straight from the disk.

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The theme's own would come from the internet.
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks: [scripts/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            line_length: 90
            docstring_section_style: list
            docstring_options: {warnings: false}

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/problem.md
      - tutorials/train.md
      - tutorials/own-data.md
  - Problems:
      - environments.md
      - markets.md
      - fleets.md
      - adwords.md
      - catalogue.md
      - graphs.md
      - logs.md
      - live.md
  - Policies:
      - policies.md
      - prices.md
      - learned.md
      - writing-policies.md
      - training.md
      - libraries.md
  - Results:
      - evaluation.md
      - optimum.md
      - ceiling.md
      - benchmark.md
      - worst-cases.md
      - leaderboard.md
      - reproduction.md
  - Inside:
      - performance.md
      - compiling.md
      - architecture.md
  - API reference:
      - api.md
      - api-policies.md
