site_name: calmed
site_description: Causal mediation analysis by calibration weighting
docs_dir: target/pages

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

nav:
  - index.md
  - tutorial.md
  - Guide: [planning.md, questions.md, designs.md, overlap.md, follow-up.md, gaps.md, analyses.md, reporting.md, large-data.md, production.md, troubleshooting.md, coming-from.md]
  - Reference: [method.md, api.md, accuracy.md, performance.md, CHANGELOG.md, architecture.md]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
