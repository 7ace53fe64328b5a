site_name: streamproc
use_directory_urls: false
theme:
  name: material
  font: false  # the pages need no network
  features: [navigation.sections, content.code.copy]
hooks: [tools/manual.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins, simulators]
          options:
            docstring_style: numpy
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - Ways in:
      - history.md
      - ledger.md
      - control.md
      - python.md
      - la_haute_borne.md
  - How to:
      - connecting.md
      - opcua.md
      - files.md
      - operating.md
      - writing-a-plugin.md
      - simulators.md
  - Understand:
      - concepts.md
      - guarantees.md
      - performance.md
  - Plugins: plugins/
  - Validation: validation/
  - Look up:
      - site-file.md
      - results.md
      - reference.md
      - api.md
      - changelog.md
  - Develop:
      - architecture.md
      - contributing.md
