site_name: leo-nbiot-env
site_description: Uplink scheduling for NB-IoT over LEO satellites, as Gymnasium environments
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"], include_source: true}
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, experiments]
          options:
            heading_level: 3
            members: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: {warnings: false}

nav:
  - Home: index.md
  - Tutorial:
      - concepts.md
      - A first hour: tutorial.ipynb
  - Guides:
      - training.md
      - schedulers.md
      - missions.md
      - evaluating.md
      - benchmark.md
      - extending.md
      - libraries.md
  - Reference:
      - environments.md
      - mission-env.md
      - objectives.md
      - agents.md
      - scenarios.md
      - orbits.md
      - fleets.md
      - traces.md
      - radio.md
      - access.md
      - standard.md
      - energy.md
      - formats.md
      - api.md
      - development.md
  - Results:
      - learning.md
      - paper.md
      - validation.md
      - performance.md
