# `make docs` builds the manual into site/. No page may load anything from another host, so there are no web
# fonts and no `repo_url`, and the diagrams are SVG files.
site_name: bvc
site_description: Byzantine vector consensus
strict: true
use_directory_urls: false
exclude_docs: |
  generators/
  __pycache__/
hooks: [docs/generators/hooks.py]
extra_css: [site.css]
extra: {generator: false}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon: {logo: material/vector-triangle}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Light colours}

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search: {separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'}
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            line_length: 80

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Use it:
      - tasks/run.md
      - tasks/tables.md
      - tasks/clients.md
      - tasks/feeds.md
      - tasks/topics.md
      - tasks/certificates.md
      - tasks/dashboard.md
  - Operate it:
      - tasks/operations.md
      - tasks/compose.md
      - tasks/kubernetes.md
      - tasks/monitoring.md
      - tasks/recovery.md
      - tasks/keys.md
      - tasks/upgrade.md
  - Test with it:
      - tasks/testing.md
      - tasks/scenarios.md
  - Concepts:
      - concepts/decisions.md
      - concepts/validity.md
      - concepts/algorithms.md
      - concepts/safe-point.md
      - concepts/shares.md
      - concepts/security.md
      - concepts/performance.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/http.md
      - reference/settings.md
      - reference/metrics.md
      - reference/limits.md
      - reference/input-files.md
      - reference/report.md
      - reference/behaviours.md
      - reference/glossary.md
  - Design notes:
      - design/architecture.md
      - design/paper.md
      - design/proofs.md
      - design/timing.md
      - design/geometry.md
      - design/feeds.md
      - design/daemon.md
      - design/table-reader.md
      - design/harnesses.md
      - design/simulator.md
      - design/models.md
      - contributing.md
