site_name: botorch_vabo
site_description: Violation-aware Bayesian optimization for BoTorch
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
  - Plan a campaign:
      - budget.md
      - promise.md
      - parameters.md
      - objectives.md
      - worst-of.md
      - rehearse.md
  - Run it:
      - study.md
      - cli.md
      - serve.md
      - live.md
      - campaign.md
      - storage.md
      - parallel.md
      - calibration.md
      - report.md
  - Use what you have:
      - logs.md
      - twin.md
      - fmu.md
      - botorch.md
      - ax.md
      - xopt.md
  - Reference:
      - glossary.md
      - study-file.md
      - cli-reference.md
      - study-reference.md
      - live-reference.md
      - log-reference.md
      - ax-reference.md
      - size-limits.md
      - systems.md
      - api.md
      - method.md
      - benchmarks.md
      - population.md
      - live-benchmarks.md
      - benchmark-tables.md
      - benchmark-method.md
      - speed.md
      - vcs.md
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
