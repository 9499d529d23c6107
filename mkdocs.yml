site_name: botorch_vabo
site_description: Violation-aware Bayesian optimization for BoTorch
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - Plan:
      - budget.md
      - promise.md
  - Run:
      - botorch.md
      - study.md
      - campaign.md
      - parameters.md
      - objectives.md
      - worst-of.md
      - storage.md
      - ax.md
      - fmu.md
      - cli.md
      - study-file.md
      - logs.md
      - twin.md
      - rehearse.md
      - serve.md
      - report.md
  - Understand:
      - method.md
      - benchmarks.md
      - speed.md
      - vcs.md
  - api.md
  - architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
